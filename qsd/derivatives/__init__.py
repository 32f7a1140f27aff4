"""How ln E[τ] changes with each parameter."""

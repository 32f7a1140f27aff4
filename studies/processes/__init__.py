"""Random processes, checked against a fixed box."""

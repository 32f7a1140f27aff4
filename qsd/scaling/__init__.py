"""How the mean time to extinction changes with K and the other parameters."""

"""From a wanted outcome back to the parameter that gives it."""

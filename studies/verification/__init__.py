"""Checks of the solver against answers that share no code with it."""

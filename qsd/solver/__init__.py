"""Refining until the tolerance holds; the solution; the fate of a start."""

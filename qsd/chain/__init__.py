"""A user's own absorbing chain: its input checks, and the answers that `Chain` gives."""

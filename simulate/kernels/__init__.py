"""Compiled code. Nothing here is imported until a simulation starts, since Numba loads slowly."""

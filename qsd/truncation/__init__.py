"""Solving a user's process on a region of its states, which grows until the rest cannot matter.

A step out of the region counts as an *escape*, and ends the chain. So each time found is a lower
bound, and the share of endings that are escapes measures its error.
"""

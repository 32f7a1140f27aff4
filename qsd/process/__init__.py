"""A user's own process: its formulas, and the law of its next step. It knows no matrices.

States come as arrays with a row for each count and a column for each state.
"""

"""The untrusted part of a proof: functions for the checker, from the solver's grids.

Nothing here can make a bracket wrong; it can only leave it wide. `prove` takes the classes in turn,
`cap` says how far their states go, `coarse` solves for a correction on a grid, `carry` takes that
to the true states, and `improve` repeats the two until the checker's residual is as planned.
"""

"""From a model to an answer with its error.

Every answer is a `Question`, and is found in four steps:

    coarse.py      Solve the whole domain on a coarse grid. `drift.py` says where the domain ends.
    discretise.py  Build a fine grid, pruned as the coarse one's `weights.py` allow.
    fine.py        Solve it: by the iteration of `twogrid.py`, or else as `solution.py` does.
    estimate.py    Estimate the error, part by part.

`refine.py` repeats the last three, at the steps that `resolution.py` sets, until the estimate is
within the tolerance. Those files, and the measures of the coarse grid in `whole.py`, decide whether
an answer is right. Nothing in `tuning.py` can make one wrong, only slow or refused.
"""

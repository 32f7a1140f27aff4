"""How finely times in a file were written down."""

from dataclasses import replace

import numpy as np

from qsd.arrays import Floats
from qsd.validation.samples import TimeSample

# Times lie on a grid if each is within this share of a step from it.
_ON_GRID = 1e-3
_MOST_DIGITS = 12


def _are_whole(values: Floats) -> bool:
    return bool((np.abs(values - np.rint(values)) < _ON_GRID).all())


def resolution(times: Floats) -> Floats:
    """The last place of each time, if all have only so many decimals or so many digits."""
    places = 10.0 ** np.floor(np.log10(np.maximum(times, 1e-200)))
    some = slice(None, None, 1 + len(times) // 10_000)
    result = np.zeros(len(times))
    for units in places, np.full(len(times), places.max()):
        for digits in range(_MOST_DIGITS):
            if _are_whole(times[some] / units[some] * 10.0**digits):
                result = np.maximum(result, units * 10.0**-digits)
                break
    return result


def readings(sample: TimeSample) -> dict[str, TimeSample]:
    """What continuous times on a grid can mean, each with a note; else just the sample."""
    died = ~sample.censored
    deaths = np.unique(sample.time[died])
    if sample.time.dtype.kind != "f" or not 1 < len(deaths) < died.sum():
        return {"": sample}
    gaps = np.diff(deaths)
    step = float(np.ptp(deaths) / np.rint(gaps / gaps[gaps < 1.5 * gaps.min()].mean()).sum())
    slack = np.minimum(_ON_GRID * step + 2 * resolution(deaths).max(), step / 5)
    if (np.abs(deaths - step * np.rint(deaths / step)) > slack).any():
        return {"": sample}
    note = f"The times are multiples of {step:.4g}, and were read as rounded {{}}."
    steps = np.full(sample.rows, step)
    time = np.where(died, step * np.rint(sample.time / step), sample.time)
    return {
        note.format(way): replace(sample, time=time + shift * step * died, step=steps)
        for way, shift in (("up", 0.0), ("to the nearest", 0.5), ("down", 1.0))
    }

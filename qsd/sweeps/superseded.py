"""What to tell the user about a stored result of release 0.1.0, which could be wrong."""

from dataclasses import replace

from qsd.formatting import LN10, from_log10
from qsd.sweeps.points import SweepPoint


def superseding(old: SweepPoint, new: SweepPoint) -> SweepPoint:
    """The `new` point, with a warning if it failed or does not confirm the `old` one."""
    change = LN10 * abs(new.log10_tau - old.log10_tau)
    if new.failure:
        before = from_log10(old.log10_tau, old.rel_error)
        warning = (
            f"The file keeps E[τ] = {before} from qsd 0.1.0, which may be wrong. It could not be "
            "solved again, and was not used."
        )
    elif change > old.rel_error + new.rel_error:
        # With enough digits to show the change, however small.
        before, now = (from_log10(p.log10_tau, min(p.rel_error, change / 100)) for p in (old, new))
        # In ASCII, since this is stored and must survive a spreadsheet's code page.
        warning = (
            f"The mean time is {now}, but the file had {before} from qsd 0.1.0. "
            "Check any work that used the old value."
        )
    else:
        return new
    return replace(new, warnings=(*new.warnings, warning))

"""An independent simulator of the Wright-Fisher branching process, and of users' own processes.

It imports nothing from `qsd` and shares no numerics with it, so that agreement between the two
means something. Its own imports are relative, since `qsd` loads it under another name if a user has
a `simulate` too. The names in `__all__` are the public interface; every submodule is private.
"""

from .conditioned import fleming_viot
from .direct import extinction_times, occupation, trajectories
from .errors import InputError, Interrupted, LimitError, SimulationError
from .rare import splitting
from .results import Estimate, Histories, Occupation, QsdEstimate, RateEstimate, Times, Trajectories

__all__ = [
    "Estimate",
    "Histories",
    "InputError",
    "Interrupted",
    "LimitError",
    "Occupation",
    "QsdEstimate",
    "RateEstimate",
    "SimulationError",
    "Times",
    "Trajectories",
    "extinction_times",
    "fleming_viot",
    "occupation",
    "splitting",
    "trajectories",
]

"""An independent simulator of the Wright-Fisher branching process.

It imports nothing from `qsd` and shares no numerics with it, so that agreement between the two
means something. The names in `__all__` are the public interface; every submodule is private.
"""

from simulate.conditioned import fleming_viot
from simulate.direct import extinction_times, occupation, trajectories
from simulate.errors import InputError, Interrupted, LimitError, SimulationError
from simulate.rare import splitting
from simulate.results import Estimate, Occupation, QsdEstimate, RateEstimate, Times, Trajectories

__all__ = [
    "Estimate",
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

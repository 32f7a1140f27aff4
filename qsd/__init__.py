"""Exact quasi-stationary distributions and extinction times.

The names in `__all__` are the public interface; every submodule is private. They load on first
use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from qsd.errors import InputError as InputError
from qsd.errors import LimitError as LimitError
from qsd.errors import QsdError as QsdError
from qsd.version import __version__ as __version__

if TYPE_CHECKING:
    from qsd.api.crosscheck import Crosscheck as Crosscheck
    from qsd.api.crosscheck import crosscheck as crosscheck
    from qsd.api.estimate import Estimation as Estimation
    from qsd.api.estimate import estimate as estimate
    from qsd.api.fate import Fate as Fate
    from qsd.api.fate import fate as fate
    from qsd.api.find import Finding as Finding
    from qsd.api.find import cost_for_lifetime as cost_for_lifetime
    from qsd.api.find import find as find
    from qsd.api.fit import Fit as Fit
    from qsd.api.fit import fit as fit
    from qsd.api.fit import fit_times as fit_times
    from qsd.api.matrix import transition_matrix as transition_matrix
    from qsd.api.presets import preset as preset
    from qsd.api.sensitivity import Sensitivity as Sensitivity
    from qsd.api.sensitivity import sensitivity as sensitivity
    from qsd.api.solution import Solution as Solution
    from qsd.api.solution import load as load
    from qsd.api.solution import solve as solve
    from qsd.api.sweep import Sweep as Sweep
    from qsd.api.sweep import sweep as sweep
    from qsd.api.validate import Validation as Validation
    from qsd.api.validate import validate_file as validate_file
    from qsd.api.validate import validate_times as validate_times
    from qsd.api.validate import validate_trajectories as validate_trajectories
    from qsd.chain.chain import Chain as Chain
    from qsd.chain.fate import ChainFate as ChainFate
    from qsd.chain.solution import ChainSolution as ChainSolution
    from qsd.deviations.bound import TrappingRegion as TrappingRegion
    from qsd.io.chain_file import load_chain as load_chain
    from qsd.io.model_file import load_model as load_model
    from qsd.lattice.matrix import TransitionMatrix as TransitionMatrix
    from qsd.model.baselines import Custom as Custom
    from qsd.model.baselines import Linear as Linear
    from qsd.model.baselines import Tabulated as Tabulated
    from qsd.model.baselines import Threshold as Threshold
    from qsd.model.critical import critical_R as critical_R
    from qsd.model.critical import critical_w as critical_w
    from qsd.model.equilibria import Equilibrium as Equilibrium
    from qsd.model.equilibria import equilibria as equilibria
    from qsd.model.equilibria import equilibrium_fraction as equilibrium_fraction
    from qsd.model.model import Model as Model
    from qsd.process.process import Process as Process
    from qsd.proposer.prove import prove as prove
    from qsd.proposer.result import Proof as Proof
    from qsd.sweeps.points import SweepPoint as SweepPoint

_HOMES = {
    "api.crosscheck": ("Crosscheck", "crosscheck"),
    "api.validate": ("Validation", "validate_file", "validate_times", "validate_trajectories"),
    "api.find": ("Finding", "cost_for_lifetime", "find"),
    "api.estimate": ("Estimation", "estimate"),
    "model.critical": ("critical_R", "critical_w"),
    "model.equilibria": ("Equilibrium", "equilibria", "equilibrium_fraction"),
    "deviations.bound": ("TrappingRegion",),
    "proposer.prove": ("prove",),
    "proposer.result": ("Proof",),
    "sweeps.points": ("SweepPoint",),
    "api.sweep": ("Sweep", "sweep"),
    "api.fit": ("Fit", "fit", "fit_times"),
    "api.fate": ("Fate", "fate"),
    "io.chain_file": ("load_chain",),
    "chain.solution": ("ChainSolution",),
    "chain.chain": ("Chain",),
    "lattice.matrix": ("TransitionMatrix",),
    "api.matrix": ("transition_matrix",),
    "process.process": ("Process",),
    "chain.fate": ("ChainFate",),
    "api.solution": ("Solution", "load", "solve"),
    "io.model_file": ("load_model",),
    "model.baselines": ("Custom", "Linear", "Tabulated", "Threshold"),
    "model.model": ("Model",),
    "api.presets": ("preset",),
    "api.sensitivity": ("Sensitivity", "sensitivity"),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

if not TYPE_CHECKING:
    __all__ = ["InputError", "LimitError", "QsdError", "__version__", *_HOME_OF]

    def __getattr__(name: str) -> object:
        if name not in _HOME_OF:
            raise AttributeError(f"module 'qsd' has no attribute {name!r}")
        return getattr(import_module(f"qsd.{_HOME_OF[name]}"), name)

    def __dir__() -> list[str]:
        return sorted(__all__)

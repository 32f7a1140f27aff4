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
    from qsd.api.fate import Fate as Fate
    from qsd.api.fate import fate as fate
    from qsd.api.solution import Solution as Solution
    from qsd.api.solution import load as load
    from qsd.api.solution import solve as solve
    from qsd.chain.chain import Chain as Chain
    from qsd.chain.solution import ChainSolution as ChainSolution
    from qsd.io.chain_file import load_chain as load_chain
    from qsd.io.model_file import load_model as load_model
    from qsd.lattice.matrix import TransitionMatrix as TransitionMatrix
    from qsd.lattice.matrix import transition_matrix as transition_matrix
    from qsd.model.baselines import Custom as Custom
    from qsd.model.baselines import Linear as Linear
    from qsd.model.baselines import Tabulated as Tabulated
    from qsd.model.baselines import Threshold as Threshold
    from qsd.model.model import Model as Model
    from qsd.model.presets import preset as preset

_HOMES = {
    "api.fate": ("Fate", "fate"),
    "io.chain_file": ("load_chain",),
    "chain.solution": ("ChainSolution",),
    "chain.chain": ("Chain",),
    "lattice.matrix": ("TransitionMatrix", "transition_matrix"),
    "api.solution": ("Solution", "load", "solve"),
    "io.model_file": ("load_model",),
    "model.baselines": ("Custom", "Linear", "Tabulated", "Threshold"),
    "model.model": ("Model",),
    "model.presets": ("preset",),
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

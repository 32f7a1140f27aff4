"""The one door to the `simulate` package, which knows nothing of this one."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module, util
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from qsd.errors import InputError, LimitError

_ALIAS = "_qsd_simulate"


def _own_simulator() -> ModuleType:
    """The package that was installed beside this one. A user's simulate.py is never run."""
    own = Path(__file__).parents[2] / "simulate" / "__init__.py"
    if "simulate" in sys.modules:
        found = getattr(sys.modules["simulate"], "__file__", None)
    else:
        found = getattr(util.find_spec("simulate"), "origin", None)
    if found and Path(found).resolve() == own.resolve():
        return import_module("simulate")
    spec = util.spec_from_file_location(_ALIAS, own)
    assert spec is not None
    assert spec.loader is not None
    sys.modules[_ALIAS] = module = util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


__all__ = ["simulate", "simulator_errors"]
if TYPE_CHECKING:
    import simulate
else:
    simulate = _own_simulator()


@contextmanager
def simulator_errors() -> Iterator[None]:
    """Raise the simulator's errors as their namesakes here."""
    try:
        yield
    except simulate.InputError as error:
        raise InputError(str(error)) from error.__cause__
    except simulate.LimitError as error:
        raise LimitError(str(error)) from None

"""Results as the tables of pandas and xarray, which are imported only here and when asked for."""

import json
from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from qsd.formatting import LN10, power_of_ten, printable
from qsd.io.sweep_rows import headings_of
from qsd.population import Population, describe
from qsd.sweeps.points import fixed_parameters
from qsd.version import __version__, with_extra

if TYPE_CHECKING:
    from qsd.api.sweep import Sweep
    from qsd.fitting.fit import Growth

_FIT_VALUES = (
    *("exponential", "reason", "c_fit", "c_fit_error", "c_action", "c_action_error", "c_bound"),
    *("alpha", "beta", "gamma", "bound_holds", "size"),
)
# As attributes of a netCDF file, these mean something else to xarray or to SciPy's writer.
_RESERVED = (
    *("coordinates", "dimensions", "variables", "filename", "fp", "mode", "maskandscale"),
    *("use_mmap", "version_byte", "close", "flush", "sync"),
)


def library(name: str) -> Any:
    """Import "pandas" or "xarray", or say how to install it."""
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(
            f"This needs {name}, which cannot be imported ({error}). {with_extra(name)}, or "
            f"`pip install {name}`.",
            name=name,
        ) from error


def _provenance(model: Population | None) -> dict[str, str]:
    """As text, which every kind of file can hold. The model has its formulas and tables."""
    described = {} if model is None else {"model": json.dumps(describe(model))}
    return described | {"version": __version__}


def _headed(parameters: Mapping[str, Any], headings: Mapping[str, str]) -> dict[str, Any]:
    return {headings[name]: value for name, value in parameters.items()}


def _asked(sweep: "Sweep") -> dict[str, float]:
    rtol, horizon = sweep._request
    return {"rtol": rtol} | ({"generations": horizon.time} if horizon else {})


def _results(sweep: "Sweep") -> dict[str, Any]:
    """A flat array for each. Texts are empty where there is nothing to say."""
    points, texts = sweep.points, {}
    if horizons := sweep._horizons():
        texts["start"] = [horizon.origin for horizon in horizons]
    texts |= {
        "method": [point.method or "" for point in points],
        "status": ["failed" if point.failure else "ok" for point in points],
        "failure": [point.failure or "" for point in points],
        "warnings": [" ".join(point.warnings) for point in points],
    }
    return (
        {name: sweep.grid(name).ravel() for name in sweep._quantities}
        | {"unique": np.array([point.unique for point in points], dtype=float)}
        | {name: np.array(column, dtype=object) for name, column in texts.items()}
    )


def _sweep_headings(sweep: "Sweep", results: Mapping[str, Any]) -> dict[str, str]:
    taken = {*results, *_asked(sweep), *_provenance(sweep.model), *_RESERVED}
    return headings_of([*sweep.vary, *fixed_parameters(sweep.model, sweep.vary)], taken)


def sweep_frame(sweep: "Sweep") -> Any:
    """The fixed parameters are columns too, since attrs do not survive `concat` or `to_csv`."""
    pandas, results = library("pandas"), _results(sweep)
    headings = _sweep_headings(sweep, results)
    varied = {name: [point.parameters[name] for point in sweep.points] for name in sweep.vary}
    fixed = _headed(fixed_parameters(sweep.model, sweep.vary), headings)
    frame = pandas.DataFrame(_headed(varied, headings) | results | fixed | _asked(sweep))
    frame["unique"] = frame["unique"].astype("boolean")
    frame.attrs = _provenance(sweep.model)
    return frame


def sweep_dataset(sweep: "Sweep") -> Any:
    """Its attrs are numbers and texts alone, so that netCDF can hold them."""
    xarray, results = library("xarray"), _results(sweep)
    headings = _sweep_headings(sweep, results)
    coords = {headings[name]: list(values) for name, values in sweep.vary.items()}
    shape = [len(values) for values in coords.values()]
    fixed = _headed(fixed_parameters(sweep.model, sweep.vary), headings)
    attrs: dict[str, Any] = fixed | _asked(sweep) | _provenance(sweep.model)
    return xarray.Dataset(
        {name: (list(coords), values.reshape(shape)) for name, values in results.items()},
        coords,
        _in_latin(attrs),
    )


def _in_latin(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """SciPy writes the names of a netCDF file in Latin-1, so β becomes beta."""
    spelled: dict[str, Any] = {}
    for name, value in attrs.items():
        key = printable(name, "latin-1").replace("\\", "_")
        while key != name and (key in attrs or key in spelled):
            key += "_"
        spelled[key] = value
    return spelled


def fit_frame(fit: "Growth") -> Any:
    """The times that were fitted, and the fitted law's value beside each."""
    pandas, missing = library("pandas"), np.full(len(fit.Ks), np.nan)
    results = {
        "log10_tau": fit.log10_tau,
        "tau": np.array([power_of_ten(value) for value in fit.log10_tau]),
        "rel_error": missing if fit.rel_error is None else fit.rel_error,
        "log10_tau_fit": missing if fit._law is None else fit._law(fit.Ks) / LN10,
    }
    fixed = {} if fit.model is None else fixed_parameters(fit.model, [fit.size])
    headings = headings_of([fit.size, *fixed], results)
    frame = pandas.DataFrame({headings[fit.size]: fit.Ks} | results | _headed(fixed, headings))
    values = {name: getattr(fit, name) for name in _FIT_VALUES}
    frame.attrs = values | {"warnings": list(fit.warnings)} | _provenance(fit.model)
    return frame

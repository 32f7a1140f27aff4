"""The columns of a sweep file, and what a point puts in them."""

import json
import math
import re
import zlib
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from qsd.errors import InputError
from qsd.io.files import FilePath
from qsd.model.model import PARAMETERS, PAYOFFS
from qsd.population import Population
from qsd.process.process import Process
from qsd.sweeps.horizon import Horizon
from qsd.sweeps.points import SweepPoint, named_parameters, with_means
from qsd.version import UPGRADE

FIRST_FORMAT, MODEL_FORMAT, PROCESS_FORMAT = "qsd-sweep-1", "qsd-sweep-2", "qsd-sweep-3"
# That of a row with survival to a time, for either kind of model, and the columns that it adds.
SURVIVAL_FORMAT = "qsd-sweep-4"
SURVIVAL_COLUMNS = ("generations", "start", "p_alive", "p_alive_error")
_RESULTS = ("rtol", "tau", "log10_tau", "rel_error")
_WORDS = ("unique", "method", "status")
_LAST = ("message", "id", "checksum", "format")
COMMON_COLUMNS = (*_RESULTS, *_WORDS, *_LAST)
# This goes before the name of a parameter that is also the name of another column.
PREFIX = "parameter_"

Row = dict[str, str]


@dataclass(frozen=True)
class Layout:
    """`headings` has the column of each parameter, and `texts` are the columns before those."""

    format: str
    texts: tuple[str, ...]
    headings: Mapping[str, str]
    counts: tuple[str, ...]

    @property
    def has_survival(self) -> bool:
        return self.format == SURVIVAL_FORMAT

    @cached_property
    def with_survival(self) -> "Layout":
        """That of the same model's rows with survival."""
        return replace(self, format=SURVIVAL_FORMAT)._distinct()

    def _distinct(self) -> "Layout":
        taken = replace(self, headings={}).columns
        return replace(self, headings=headings_of(self.headings, taken))

    @property
    def _values(self) -> tuple[str, ...]:
        means = (f"mean_{name}" for name in self.counts)
        return *self.headings.values(), *_RESULTS, *means, *SURVIVAL_COLUMNS * self.has_survival

    @property
    def columns(self) -> tuple[str, ...]:
        return *self.texts, *self._values, *_WORDS, *_LAST

    def column_of(self, heading: str) -> str:
        """Case does not matter in a heading, unless it tells two columns apart, as r and R."""
        key = re.sub(r"[\s-]", "_", heading.lower())
        alike = [name for name in self.columns if name.lower() == key]
        return alike[0] if len(alike) == 1 else heading

    def row(
        self,
        key: str,
        parameters: Mapping[str, Any],
        rtol: float,
        point: SweepPoint,
        horizon: Horizon | None,
    ) -> Row:
        own = named_parameters(parameters)
        if callable(matrix := own.get("payoffs")):
            own |= dict.fromkeys(PAYOFFS, matrix)
        means = {"C": point.mean_C, "D": point.mean_D, **point.means}
        values = {name: own.get(name) for name in self.texts}
        values |= {heading: own.get(name) for name, heading in self.headings.items()}
        values |= zip(_RESULTS, (rtol, point.tau, point.log10_tau, point.rel_error), strict=True)
        values |= {f"mean_{name}": means.get(name) for name in self.counts}
        if horizon is not None:
            survival = horizon.time, horizon.origin, point.p_alive, point.p_alive_error
            values |= zip(SURVIVAL_COLUMNS, survival, strict=True)
        row = {name: _cell(value) for name, value in values.items()} | {
            "unique": "" if point.unique is None else str(int(point.unique)),
            "method": point.method or "",
            "status": "failed" if point.failure else "ok",
            "message": _message(point),
            "id": key,
            "format": self.format,
        }
        return row | {"checksum": self._checksum(row)}

    def point(self, row: Row) -> SweepPoint:
        """That of a row that is `reusable`."""
        chance = float(row["p_alive"]) if self.has_survival else None
        return with_means(
            {name: float(row[f"mean_{name}"]) for name in self.counts},
            log10_tau=float(row["log10_tau"]),
            rel_error=float(row["rel_error"]),
            unique=row["unique"] == "1",
            method=row["method"],
            warnings=warnings_in(row["message"]),
            p_alive=chance,
            p_alive_error=float(row["p_alive_error"] or math.inf) if chance else None,
        )

    def _checksum(self, row: Row) -> str:
        covered = [row[name] for name in (*self.texts, *self._values, *_WORDS, "id")]
        # So that no edit can drop a warning, or pass an old row as new.
        if row["format"] != FIRST_FORMAT:
            covered += [row["message"].strip(), row["format"]]
        return f"c{zlib.crc32(','.join(covered).encode(errors='replace')):08x}"

    def intact(self, row: Row) -> bool:
        return row["checksum"] == self._checksum(row)

    def reusable(self, row: Row) -> bool:
        return row["format"] == self.format and row["status"] == "ok" and self.intact(row)

    def as_written(self, row: Row) -> Row:
        """Undo a spreadsheet's respelling. A wrong guess only fails the checksum."""
        cells = {name: row[name].strip().lower() for name in self.columns if name != "message"}
        if self.has_survival:  # the case of a count's name matters
            cells["start"] = row["start"].strip()
        for name in (*self._values, "unique"):
            with suppress(ValueError):
                number = float(cells[name].replace(",", ".").replace("−", "-"))
                cells[name] = _cell(number) or cells[name]
        return row | cells


def headings_of(parameters: Iterable[str], taken: Collection[str]) -> dict[str, str]:
    """A heading for each parameter, which differs from the others and from those `taken`."""
    return {name: PREFIX * (name in taken or name.startswith(PREFIX)) + name for name in parameters}


def layout_of(model: Population | None) -> Layout:
    """That of a model's rows without survival."""
    if not isinstance(model, Process):
        return Layout(MODEL_FORMAT, ("baseline",), {n: n for n in PARAMETERS}, ("C", "D"))
    return Layout(PROCESS_FORMAT, (), {n: n for n in model.parameters}, model._counts)._distinct()


def known_format(path: FilePath, name: str) -> bool:
    """Whether a `format` cell marks a row of a sweep. A later release's is refused."""
    if name in (FIRST_FORMAT, MODEL_FORMAT, PROCESS_FORMAT, SURVIVAL_FORMAT):
        return True
    if re.fullmatch(r"qsd-sweep-\d+", name):
        raise InputError(f"{path} is in a newer format ({name}). {UPGRADE}")
    return False


def warnings_in(message: str) -> tuple[str, ...]:
    """The warnings in a solved row's `message`. Text that is not a JSON list is one warning."""
    with suppress(ValueError, RecursionError):
        if isinstance(listed := json.loads(message), list):
            return tuple(map(str, listed))
    return (message,) if message.strip() else ()


def _message(point: SweepPoint) -> str:
    # A message can quote the user's text, which a spreadsheet must not take for a formula.
    if point.failure:
        return re.sub(r"^(?=[=+@-])", "'", point.failure)
    return json.dumps(point.warnings, ensure_ascii=False) if point.warnings else ""


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.15g}" if math.isfinite(value) else ""
    return "function" if callable(value) else str(value or "")

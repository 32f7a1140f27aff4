"""The Wright-Fisher branching process of Eq. 3."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qsd.arrays import Floats
from qsd.checks import living_state, number
from qsd.errors import InputError
from qsd.model.baselines import Baseline, Custom, Linear, Tabulated, Threshold
from qsd.model.games import FunctionGame, Game, MatrixGame, SizedPublicGoods, payoff_matrix
from qsd.population import Population, describe

_BASELINES: dict[str, Any] = {"threshold": Threshold, "linear": Linear, "table": Tabulated}
_OWN_KEYS = ("w", "R", "payoffs", "u", "u_CD", "u_DC")
KEYS = ("baseline", "K", "r", "cK", "N", "f", *_OWN_KEYS)
PAYOFFS = ("CC", "CD", "DC", "DD")
PARAMETERS = ("K", "r", "cK", "w", "R", "u", "u_CD", "u_DC", *PAYOFFS)


@dataclass(frozen=True, init=False, repr=False)
class Model(Population):
    """Cooperators and defectors with Poisson offspring, in a population that fluctuates.

    An individual of type X has on average F_X = (1 + w π_X) f_N offspring, which then mutate.

    Parameters
    ----------
    baseline
        f_N: a `Threshold`, `Linear`, `Tabulated` or `Custom`, or a plain function of N.
    w
        The cost of cooperation (the intensity of selection), from 0 to 1.
    R
        The multiplication factor of the public goods game: at least 1, or a function of N.
    payoffs
        In place of R: a matrix [[CC, CD], [DC, DD]] of payoffs to the row's type, averaged over
        the whole population, or a function (x_C, x_D) → (π_C, π_D).
    u
        The chance that an offspring takes a random type, and so switches with chance u/2.
    u_CD, u_DC
        In place of u: the chances that a cooperator's offspring defects, and the reverse.
    """

    baseline: Baseline
    w: float
    R: float | Callable[[int], float] | None
    payoffs: Any
    u: float | None
    u_CD: float
    u_DC: float
    _game: Game = field(compare=False)

    def __init__(
        self,
        baseline: Baseline | Callable[[int], float],
        *,
        w: float,
        R: float | Callable[[int], float] | None = None,
        payoffs: Any = None,
        u: float | None = None,
        u_CD: float | None = None,
        u_DC: float | None = None,
    ) -> None:
        if (R is None) == (payoffs is None):
            raise InputError("Give either R (the public goods game) or payoffs (any other game).")
        if not (u_CD is None) == (u_DC is None) == (u is not None):
            raise InputError("Give either the mutation rate u, or both u_CD and u_DC.")
        if u is not None:
            u = number("u", u, 0, 1)
            u_CD = u_DC = u / 2
        game: Game
        if callable(R):
            game = SizedPublicGoods(R)
        elif R is not None:
            R = number("R", R, low=1)
            game = MatrixGame(((R - 1, -1), (R, 0)))
        elif callable(payoffs):
            game = FunctionGame(payoffs)
        else:
            payoffs = payoff_matrix(payoffs)
            game = MatrixGame(payoffs)
        vars(self).update(
            baseline=baseline if isinstance(baseline, Baseline) else Custom(baseline),
            w=number("w", w, 0, 1),
            R=R,
            payoffs=payoffs,
            u=u,
            u_CD=number("u_CD", u_CD, 0, 1),
            u_DC=number("u_DC", u_DC, 0, 1),
            _game=game,
        )
        if self.u_CD == self.u_DC == 1:
            raise InputError("u_CD = u_DC = 1 only swaps the types in each generation. Lower one.")
        if isinstance(game, MatrixGame):
            # The factors are linear in x_C/N, so they are least where one type is alone or rare.
            rare = 10.0 ** np.arange(16)
            x_C = np.r_[1, 0, np.ones_like(rare), rare]
            x_D = np.r_[0, 1, rare, np.ones_like(rare)]
            _capacities(x_C, x_D, np.ones_like(x_C), game.factors(self.w, x_C, x_D))

    def capacities(self, x_C: ArrayLike, x_D: ArrayLike) -> tuple[Floats, Floats]:
        """Return (F_C, F_D) in the given states; 0 for a type that is absent."""
        C, D = np.broadcast_arrays(np.asarray(x_C, dtype=float), np.asarray(x_D, dtype=float))
        living_C = np.where(C + D > 0, C, 1.0)
        factors = self._game.factors(self.w, living_C, D)
        return _capacities(C, D, self.baseline(living_C + D), factors)

    def means(self, x_C: ArrayLike, x_D: ArrayLike) -> tuple[Floats, Floats]:
        """Return the means of the next counts, which by Eq. 3 are independent Poissons."""
        F_C, F_D = self.capacities(x_C, x_D)
        born_C, born_D = F_C * np.asarray(x_C), F_D * np.asarray(x_D)
        return (
            (1 - self.u_CD) * born_C + self.u_DC * born_D,
            self.u_CD * born_C + (1 - self.u_DC) * born_D,
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the parameters under the keys of a model file; functions stay functions."""
        result = self.baseline._parameters() | {"w": self.w}
        if self.R is not None:
            result["R"] = self.R
        else:
            matrix = self.payoffs
            result["payoffs"] = matrix if callable(matrix) else [list(row) for row in matrix]
        if self.u is not None:
            return result | {"u": self.u}
        return result | {"u_CD": self.u_CD, "u_DC": self.u_DC}

    @classmethod
    def from_dict(cls, parameters: Mapping[str, Any]) -> Self:
        """Build a model from the keys of a model file."""
        given = dict(parameters)
        for key in given:
            if key not in KEYS:
                raise InputError(
                    f"Unknown parameter {key!r}. The parameters are {', '.join(KEYS)}; "
                    "r (growth) and R (the multiplication factor) differ."
                )
        kind = given.pop("baseline", None)
        own = {key: given.pop(key) for key in _OWN_KEYS if key in given}
        builder: Any
        if callable(kind):
            builder, given["function"] = Custom, kind
        elif isinstance(kind, str) and kind in _BASELINES:
            builder = _BASELINES[kind]
        else:
            found = "is missing" if kind is None else f"is {kind!r}"
            other = " A process has none, but needs start, and events or next." * (kind is None)
            raise InputError(f"The baseline {found}. Choose from {', '.join(_BASELINES)}.{other}")
        accepted = {item.name: item.default is MISSING for item in fields(builder) if item.init}
        accepted["K"] = builder in (Threshold, Linear)
        if extra := [key for key in given if key not in accepted]:
            raise InputError(f"This baseline has no parameter {extra[0]}. Leave it out.")
        missing = [key for key, needed in accepted.items() if needed and key not in given]
        for choices in ("w",), ("R", "payoffs"), ("u", "u_CD", "u_DC"):
            if not any(key in own for key in choices):
                missing.append(choices[0])
        if missing:
            raise InputError(f"The model needs a value for {', '.join(missing)}.")
        return cls(builder(**given), **own)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some parameters changed, as in ``model.replace(K=100, w=0.1)``."""
        if isinstance(changes.get("baseline"), Baseline):
            changes = changes.pop("baseline")._parameters() | changes
        return self.from_dict(overridden(self.to_dict(), changes))

    def __repr__(self) -> str:
        own = (f"{key}={value!r}" for key, value in self.to_dict().items() if key in _OWN_KEYS)
        return f"Model({self.baseline!r}, {', '.join(own)})"

    @property
    def _counts(self) -> tuple[str, ...]:
        return "C", "D"

    @property
    def _columns(self) -> tuple[str, ...]:
        return "x_C", "x_D"

    @property
    def _labels(self) -> tuple[str, ...]:
        return "Cooperators, $x_C$", "Defectors, $x_D$"

    def _size(self) -> str:
        return "K"

    def _variables(self) -> dict[str, Any]:
        own = {"u": self.u, "u_CD": self.u_CD, "u_DC": self.u_DC} | self.to_dict()
        if isinstance(own.get("payoffs"), list):
            own |= zip(PAYOFFS, np.ravel(self.payoffs).tolist(), strict=True)
        return {name: own[name] for name in PARAMETERS if name in own}

    def _numbers(self) -> dict[str, float]:
        twice = () if self.u is None else ("u_CD", "u_DC")
        return {name: value for name, value in super()._numbers().items() if name not in twice}

    def _changed(self, values: Mapping[str, float]) -> dict[str, Any]:
        if "u" in values and values.keys() & {"u_CD", "u_DC"}:
            raise InputError("Vary either u, or u_CD and u_DC, which replace it.")
        changes: dict[str, Any] = {name: v for name, v in values.items() if name not in PAYOFFS}
        if len(changes) < len(values):
            if not isinstance(self.payoffs, tuple):
                raise InputError(f"Only a model with a matrix of payoffs has {', '.join(PAYOFFS)}.")
            CC, CD, DC, DD = map((self._variables() | dict(values)).get, PAYOFFS)
            changes["payoffs"] = [[CC, CD], [DC, DD]]
        return overridden(self.to_dict(), changes)

    def _state(self, start: object) -> tuple[int, int]:
        if start is None:
            raise InputError(
                "This model has no start of its own. Give --start C,D (start=(C, D) in Python)."
            )
        if isinstance(start, Mapping) and start.keys() in ({"C", "D"}, {"x_C", "x_D"}):
            start = [start[name] for name in sorted(start)]
        elif isinstance(start, Mapping):
            raise InputError(f"A start needs both C and D, and no more, not {dict(start)!r:.60}.")
        return living_state(start)

    def _place(self, state: tuple[int, ...]) -> str:
        return str(state)

    def _headline(self, without: Collection[str] = ()) -> str:
        parameters = overridden(describe(self), dict.fromkeys(without))
        parts = [f"{parameters.pop('baseline')} baseline"]
        for key, value in parameters.items():
            if key == "f":
                parts.append(f"{len(value)} entries")
            elif key != "N" and key not in without:
                parts.append(
                    f"{key} = {value:.12g}" if isinstance(value, float) else f"{key} = {value}"
                )
        return ", ".join(parts)


def _capacities(
    x_C: Floats, x_D: Floats, baseline: Floats, factors: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    result = []
    for name, present, factor in zip("CD", (x_C > 0, x_D > 0), factors, strict=True):
        valid = ~present | ((factor >= 0) & (baseline >= 0) & np.isfinite(factor))
        if not valid.all():
            i = np.unravel_index(np.argmin(valid), valid.shape)
            cause = f"f_N = {baseline[i]:.6g}. Keep the baseline at 0 or above"
            if baseline[i] >= 0:
                cause = f"1 + w π_{name} = {factor[i]:.6g}. Lower w, or change the payoffs"
            raise InputError(
                f"The reproductive capacity F_{name} is negative or undefined in the state "
                f"({x_C[i]:.7g}, {x_D[i]:.7g}), where {cause}."
            )
        result.append(np.where(present, factor, 0.0) * baseline)
    return result[0], result[1]


def checked_model(model: object) -> Model:
    """Return `model`, if it is one."""
    if isinstance(model, Population) and not isinstance(model, Model):
        raise InputError("This is only for the paper's model, a qsd.Model, and not for a process.")
    if not isinstance(model, Model):
        raise InputError(f"Expected a qsd.Model, such as qsd.preset('fig4'), not {model!r}.")
    return model


def overridden(parameters: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Lay `changes` over `parameters`, dropping those that a change leaves without meaning."""
    kept = dict(parameters)
    displaced: list[str] = []
    if "u_CD" in changes or "u_DC" in changes:
        if "u" in kept:
            kept["u_CD"] = kept["u_DC"] = number("u", kept.pop("u"), 0, 1) / 2
    elif "u" in changes:
        displaced += ["u_CD", "u_DC"]
    if "R" in changes or "payoffs" in changes:
        displaced += ["R", "payoffs"]
    if (kind := changes.get("baseline")) not in (None, kept.get("baseline")):
        displaced += ["cK", "N", "f"] + ([] if kind in ("threshold", "linear") else ["K", "r"])
    return {key: value for key, value in kept.items() if key not in displaced} | dict(changes)

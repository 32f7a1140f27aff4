"""An outcome as a function of one parameter, with a record of every value that was tried."""

from dataclasses import replace

from qsd.errors import InputError, LimitError
from qsd.inverse.outcomes import Level, Outcome
from qsd.population import Population
from qsd.progress import report
from qsd.solver.settings import TIGHTEST, Settings

# Enough to see the lie of the land.
ROUGH = 1e-3
# Each time that a sign is in doubt, the solve is made this much tighter.
_TIGHTER = 1e3


class Trials:
    """`whole` turns true once a value is refused that would do if it were a whole number."""

    def __init__(self, model: Population, name: str, outcome: Outcome, settings: Settings) -> None:
        self.model, self.name, self.outcome, self._settings = model, name, outcome, settings
        self.levels: dict[float, Level] = {}
        self._tolerances: dict[float, float] = {}
        self.whole = model._stride(name) is not None

    def builds(self, value: float) -> bool:
        """A quick test. A solve may still find that the value is not valid."""
        try:
            self.model._with({self.name: value})
        except InputError:
            return False
        return True

    def may_be_valid(self, value: float) -> bool:
        """As it is, or if only whole values are, once it is rounded."""
        wholes = value // 1, value // 1 + 1
        return self.builds(value) or (abs(value) > 1 and all(map(self.builds, wholes)))

    def __call__(self, value: float, rtol: float = ROUGH) -> Level:
        rtol = max(rtol, TIGHTEST)
        if self._tolerances.get(value, 1.0) > rtol:
            report(self._settings.progress, f"Solving at {self.name} = {value:.9g}")
            settings = replace(self._settings, rtol=rtol, progress=None)
            self.levels[value] = self.outcome(self.model._with({self.name: value}), settings)
            self._tolerances[value] = rtol
        return self.levels[value]

    def near(self, value: float, rtol: float = ROUGH) -> float:
        """Solve at this value, or if need be at the nearest whole one, and say which."""
        if not self.whole:
            try:
                self(value, rtol)
            except InputError as refusal:
                # Below 1, whole numbers are more likely the bounds of a chance.
                if value.is_integer() or abs(value) < 1 or not self._between_whole(value):
                    raise refusal from None
                self.whole = True
            else:
                return value
        self(value := float(round(value)), rtol)
        return value

    def _between_whole(self, value: float) -> bool:
        try:
            self(value // 1), self(value // 1 + 1)
        except InputError:
            return False
        return True

    def side(self, value: float, goal: float, rtol: float = ROUGH) -> int:
        """1 if the outcome is surely above the goal, −1 if surely below, and else 0."""
        level = self(value, rtol)
        while level.low <= goal <= level.high and self._tolerances[value] > TIGHTEST:
            try:
                level = self(value, self._tolerances[value] / _TIGHTER)
            except LimitError:
                break
        return (level.low > goal) - (level.high < goal)

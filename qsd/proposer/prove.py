"""A bracket on E[τ], class by class: propose, check, and try again more finely."""

import math
from collections.abc import Iterator
from dataclasses import replace

from qsd.checker.bounds import Bracket, Rates, bracket
from qsd.checker.outward import in_digits, lifetimes, logarithms
from qsd.engine.threads import serial
from qsd.errors import LimitError, advice_for
from qsd.formatting import LN10, from_log10, rounded_up
from qsd.methods import solve
from qsd.model.model import Model, checked_model
from qsd.progress import Progress, logger
from qsd.proposer.attempt import SPACINGS, Attempt
from qsd.proposer.result import Proof
from qsd.proposer.survey import LEAST_RATE, Survey, survey
from qsd.solver.settings import Settings

# A class that is shorter-lived needs a bound only to this share of the difference, or this width.
_SHARE_OF_GAP, _LOOSEST = 0.3, 0.1
# A survey's rate may be too high by this share. A second attempt goes by the rate that is proved.
_SURVEY_ERROR = 0.02
# The solver is asked for no more than this, which it can nearly always give.
_SOLVER_RTOL = 1e-8


class _Prover:
    """All the checks of one model, and why they fell short if they did."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self._model, self._settings = model, settings
        self._checked: list[Rates] = []
        self.reasons: list[str] = []
        self.cap = self.states = 0

    @property
    def bracket(self) -> Bracket:
        return bracket(self._model, self._checked)

    def _width(self, own: Survey) -> float:
        """That of the bracket, were it up to this class and the classes that outlive it."""
        found = self.bracket
        least = found.regions[own.region].least
        return found.most / least - 1 if least else math.inf

    def bound(self, own: Survey) -> None:
        """Bound one class, until it no longer keeps the bracket from being narrow enough."""
        rtol, states = self._settings.rtol, 0
        rate = own.rate * (1 - _SURVEY_ERROR)
        for effort in range(len(SPACINGS)):
            before, gap = self._width(own), _SHARE_OF_GAP * (rate / self.bracket.most - 1)
            try:
                attempt = Attempt(own, max(rtol, min(gap, _LOOSEST)), effort, self._settings)
                for rates in attempt.checks():
                    self._checked.append(rates)
                    self.states += attempt.states - states
                    self.cap, states = max(self.cap, attempt.cap), attempt.states
                    if self._width(own) <= rtol * (1 - 1e-3):
                        return
            except LimitError as error:
                if not self._checked:
                    raise
                self.reasons.append(str(error))
                return
            rate = self.bracket.regions[own.region].least
            if not attempt.is_bounded or own.rate <= LEAST_RATE:
                break
            if attempt.rounding is not None and not self._width(own) < before / 2:
                break
        self.reasons.append(_reason(own, attempt))


def _reason(own: Survey, attempt: Attempt) -> str:
    if not attempt.is_bounded:
        return (
            "An upper bound needs every mix of the types to shrink on average beyond some size, "
            "and in this model one does not, or too slowly."
        )
    if own.rate < LEAST_RATE / 1e-11:
        return "The check runs in floats, whose underflow blurs times past about 1e275."
    if attempt.rounding is not None:
        return "The allowance for rounding in the check leaves no narrower one. Ask for less."
    return "The proposed function did not settle, even with the finest grid."


@serial()
def _bracket(model: Model, settings: Settings) -> _Prover:
    prover = _Prover(model, settings)
    for own in survey(model, replace(settings, method="quadrature")):
        prover.bound(own)
    return prover


def _objections(model: Model, low: float, high: float, settings: Settings) -> Iterator[str]:
    """A sentence if the solver's answer, with its error, lies outside the bracket."""
    try:
        solution = solve(
            model,
            rtol=max(settings.rtol, _SOLVER_RTOL),
            max_memory=f"{settings.limit:.0f}B",
            progress=settings.progress,
        )
    except LimitError as refusal:
        logger.info("The solver gave no answer to compare: %s", refusal)
        return
    # Its error is relative to either number, and its logarithm is rounded.
    error = -math.log1p(-solution.rel_error) / LN10 + 4 * math.ulp(solution.log10_tau)
    least, most = logarithms(low, high)
    if not least - error <= solution.log10_tau <= most + error:
        yield (
            f"THE SOLVER CONTRADICTS THE PROOF: it gives E[τ] = "
            f"{from_log10(solution.log10_tau, solution.rel_error)} with a relative error below "
            f"{rounded_up(solution.rel_error)}, which is not between "
            "{} and {}. ".format(*in_digits(low, high))
            + "Do not trust `solve` on this model, and please report it."
        )


def prove(
    model: Model,
    *,
    rtol: float = 1e-6,
    max_memory: float | str | None = None,
    progress: Progress = None,
) -> Proof:
    """Prove that E[τ] = 1/(1 − λ) of the untruncated chain lies between two numbers.

    The solver proposes a function on every state up to a cap. A checker that shares no arithmetic
    with it turns that into bounds, allowing for all rounding and for the states past the cap.

    If the bracket cannot be made narrow enough, a wider one is returned, which still holds. Then
    `complete` is false, and `warnings` has the reason.

    Parameters
    ----------
    model
        The population.
    rtol
        The width wanted, as tau_high/tau_low − 1, from 1e-11 to 0.1.
    max_memory
        A limit such as "4GB". The default is 80% of what is free.
    progress
        Called with a line of text as each step begins.

    Raises
    ------
    InputError
        For a bad option, or a population that can grow without bound.
    LimitError
        If nothing at all can be checked within the limits, as when the states do not fit in memory.
    """
    model, settings = checked_model(model), Settings.checked(rtol, "auto", max_memory, progress)
    with advice_for(rtol):
        prover = _bracket(model, settings)
    found = prover.bracket
    low, high = lifetimes(found.least, found.most)
    objections = list(_objections(model, low, high, settings))
    proof = Proof(
        model=model,
        rtol=settings.rtol,
        tau_low=low,
        tau_high=high,
        classes={r.region.value: lifetimes(r.least, r.most) for r in found.regions.values()},
        states=prover.states,
        cap=prover.cap,
        consistent=not objections,
        warnings=(),
    )
    warnings = list(found.assumptions)
    if not proof.complete:
        reasons = " ".join(dict.fromkeys(prover.reasons))
        warnings.append(f"The bracket holds, but is wider than rtol = {rtol:g}. {reasons}")
    for warning in warnings:
        logger.warning(warning)
    for objection in objections:
        logger.error(objection)
    return replace(proof, warnings=(*warnings, *objections))

"""Put a case to qsd's public functions, and set each result beside the oracle's."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass

import qsd
from studies.verification.case import Case, Linear, Tabulated, Threshold
from studies.verification.oracles.answer import Answer, Value
from studies.verification.oracles.leading import OutOfReach

NARROWEST_PROOF = 2e-10
RELAXATION = "relaxation_time"
RELAXATION_TOLERANCE = 0.02
MAY_BE_ZERO = 1e-200
BUILT_IN = {Threshold: qsd.Threshold, Linear: qsd.Linear, Tabulated: qsd.Tabulated}


@dataclass(frozen=True)
class Check:
    """One number from the solver, with the relative error that it claims, and the truth."""

    name: str
    found: float
    claimed: float
    truth: Value

    @property
    def error(self) -> float:
        """The true relative error. Below 1e-200 the solver may give 0, and so may the oracle."""
        both = self.found, self.truth.value
        if not math.isfinite(self.found):
            return math.inf
        if 0 in both and max(both) < MAY_BE_ZERO:
            return 0.0
        return abs(self.found / self.truth.value - 1) if self.truth.value else math.inf

    @property
    def ratio(self) -> float:
        """The true error over what is allowed: the claim, plus the oracle's own error."""
        allowed = self.claimed + self.truth.error
        if not allowed >= 0 or (self.error and not allowed):
            return math.inf
        return self.error / allowed if self.error and allowed < math.inf else 0.0

    def __str__(self) -> str:
        return (
            f"{self.name} = {self.found:.13g}, truly {self.truth.value:.13g}: error "
            f"{self.error:.1e}, claimed {self.claimed:.1e}, oracle's {self.truth.error:.0e}"
        )


def model_of(case: Case) -> qsd.Model:
    """The same formulas as a model, through qsd's own baselines where it has them."""
    built_in = BUILT_IN.get(type(case.baseline))
    baseline = built_in(**asdict(case.baseline)) if built_in else case.baseline
    game = {"R": case.R} if case.payoffs is None else {"payoffs": case.payoffs}
    return qsd.Model(baseline, w=case.w, u=case.u, **game)


def proved_answer(case: Case) -> Answer:
    """E[τ] as the middle of a proved bracket, far narrower than what the solver is asked for."""
    try:
        proof = qsd.prove(model_of(case), rtol=max(case.rtol / 100, NARROWEST_PROOF))
    except qsd.LimitError as error:
        raise OutOfReach(str(error)) from None
    if not (proof.complete and proof.consistent):
        raise OutOfReach(proof.warnings[-1])
    return {"tau": Value((proof.tau_low + proof.tau_high) / 2, proof.width / 2)}


def checks(case: Case, truth: Answer) -> Iterator[Check]:
    """Ask `solve`, and `fate` too if the case has a target."""
    model = model_of(case)
    yield from _solve_checks(case, model, truth)
    if case.target is not None:
        yield from _fate_checks(case, model, truth)


def _solve_checks(case: Case, model: qsd.Model, truth: Answer) -> Iterator[Check]:
    solution = qsd.solve(model, rtol=case.rtol, start=case.start, method=case.method)
    claimed = min(solution.rel_error, case.rtol)
    yield Check("tau", solution.tau, claimed, truth["tau"])
    if case.start is not None:
        yield Check("time", 10**solution.log10_time_from_start, claimed, truth["time"])
    # Without mutation classes can tie, and then either one's QSD is an answer.
    if "mean_C" in truth and (solution.unique or case.u > 0 or case.on_axis):
        for name, mean in zip(("mean_C", "mean_D"), solution.mean, strict=True):
            yield Check(name, mean, solution.mean_error, truth[name])
    if RELAXATION in truth:
        tied = truth["tau"].value < case.rtol * truth[RELAXATION].value
        if not (tied and solution.relaxation_time == math.inf):
            found = solution.relaxation_time
            yield Check(RELAXATION, found, RELAXATION_TOLERANCE, truth[RELAXATION])


def _fate_checks(case: Case, model: qsd.Model, truth: Answer) -> Iterator[Check]:
    fate = qsd.fate(model, case.start, rtol=case.rtol)
    yield Check("fate's mean_time", fate.mean_time, case.rtol, truth["time"])
    if "reach" in truth:
        yield Check(f"reach {case.target}", fate.reach(case.target), case.rtol, truth["reach"])
    for name, chance in truth.items():
        if name.startswith("survival"):
            t = float(name.split()[1])
            yield Check(f"survival {t:g}", float(fate.survival(t)), float(fate.error(t)), chance)

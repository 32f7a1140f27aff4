"""The three values of c side by side, each checked against the others."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from qsd.arrays import Floats
from qsd.checks import each_checked, positive
from qsd.deviations.bound import TrappingRegion
from qsd.deviations.theory import Theory
from qsd.errors import InputError
from qsd.fitting.regression import Law, fit_law
from qsd.formatting import LN10, Summarised, from_log10, rounded, with_error
from qsd.population import Population

# Until cK is this large, the prefactor matters as much as the exponential.
_ASYMPTOTIC = 20.0
# Fewer points than this leave the form of the fit unchecked.
_FEW = 4
# An error above this share of c deserves a warning.
_LOOSE = 0.05
# Times that come without errors are shown to this share.
_WITHOUT_ERRORS = 1e-3


@dataclass(frozen=True, repr=False)
class Growth(Summarised):
    """The fields of `qsd.Fit`, which documents them."""

    model: Population | None
    exponential: bool | None
    reason: str
    c_fit: float | None
    c_fit_error: float | None
    c_action: float | None
    c_action_error: float | None
    c_bound: float | None
    alpha: float | None
    beta: float | None
    gamma: float | None
    region: TrappingRegion | None
    bound_holds: bool | None
    warnings: tuple[str, ...]
    Ks: Floats = field(compare=False)
    log10_tau: Floats = field(compare=False)
    rel_error: Floats | None = field(compare=False)
    path: Floats | None = field(compare=False)
    size: str = "K"

    @property
    def _law(self) -> Law | None:
        if self.c_fit is None:
            return None
        return Law(self.c_fit, 0, self.alpha or 0, self.beta or 0, self.gamma or 0)

    def _rows(self, read_as: str | None = None) -> Iterator[tuple[str, str]]:
        if self.model is not None:
            yield "Model", self.model._headline(without=[self.size])
        if read_as:
            yield "Read as", read_as
        verdict = {True: "yes", False: "no", None: "unknown"}[self.exponential]
        yield "Exponential", f"{verdict}. {self.reason}"
        if self.c_fit is not None and self.c_fit_error is not None:
            error = self.c_fit_error
            places = max(0, 1 - math.floor(math.log10(error)))
            yield "c_fit", f"{self.c_fit:.{places}f} ± {error:.{places}f}"
            assert self.beta is not None
            factor = from_log10(self.beta / LN10, 0.01)
            yield (
                "Prefactor",
                f"about {factor} {self.size}^{self.alpha:.2f}, over these {self.size}",
            )
        if self.c_action is not None and self.c_action_error is not None:
            yield "c_action", rounded(self.c_action, self.c_action_error / self.c_action)
        if self.region is not None:
            region = self.region
            check = {True: " holds at every K here", False: " fails", None: ""}[self.bound_holds]
            yield "c_bound", f"{region.c:.3g}; E[τ] ≥ exp(cK)/4{check}"
            yield (
                "Trapping region",
                "N/K from {:.4g} to {:.4g}, x_C/N from {:.4g} to {:.4g}, δ = {:.3g}".format(
                    *region.size, *region.fraction, region.delta
                ),
            )
        for i, K in enumerate(self.Ks):
            if self.rel_error is None:
                time = from_log10(self.log10_tau[i], _WITHOUT_ERRORS)
            else:
                time = with_error(self.log10_tau[i], self.rel_error[i])
            yield f"{self.size} = {K:.9g}", f"E[τ] = {time}"
        yield from (("Warning", warning) for warning in self.warnings)


def positives(name: str, values: object) -> Floats:
    """Check a list of positive numbers."""
    return np.array(each_checked(name, values, positive))


def require_two(Ks: Floats) -> None:
    if len(set(Ks)) < 2:
        raise InputError("A fit needs at least two different sizes; five or more are best.")


def pooled(
    Ks: Floats, log10_tau: Floats, rel_error: Floats | None
) -> tuple[Floats, Floats, Floats | None]:
    """Sort by K, and average the times that share a K.

    Without errors, repeats are taken for single runs: their mean estimates E[τ], and their
    scatter its error. (The mean of their logarithms would fall short by Euler's constant.)
    """
    distinct, group, counts = np.unique(Ks, return_inverse=True, return_counts=True)
    top = np.full(len(distinct), -np.inf)
    np.maximum.at(top, group, log10_tau)
    times = 10 ** (log10_tau - top[group])
    weights = np.ones(len(Ks)) if rel_error is None else np.maximum(rel_error, 1e-16) ** -2.0
    mean = np.bincount(group, weights * times) / np.bincount(group, weights)
    errors: Floats | None = None
    if rel_error is not None:
        errors = np.asarray(np.bincount(group, weights) ** -0.5, dtype=float)
    elif (repeats := len(Ks) - len(distinct)) > 0:
        spread = np.sum((times / mean[group] - 1) ** 2) / repeats
        errors = np.sqrt(spread / counts) if spread else None
    return distinct, top + np.log10(mean), errors


def compare(
    model: Population | None,
    theory: Theory | None,
    Ks: Floats,
    log10_tau: Floats,
    rel_error: Floats | None,
    warnings: Iterable[str] = (),
    size: str = "K",
) -> Growth:
    """Fit the times at rising `Ks`, and set the result beside the theory, if there is one."""
    notes = [*warnings, *(theory.warnings if theory else ())]
    log_tau = log10_tau * LN10
    law = None
    if len(Ks) > 1 and (theory is None or theory.exponential or theory.defers):
        law = fit_law(Ks, log_tau, rel_error)
    if theory is None or (theory.defers and law is not None):
        assert law is not None
        theory = _from_data(law, Ks, size)
    passage, region = theory.passage, theory.region
    c_action = passage.action if passage else None
    if law is not None and theory.exponential:
        notes += _doubts(law, Ks, rel_error, passage.action if passage else law.c, size)
        if passage and abs(law.c - passage.action) > law.error + passage.error:
            notes.append(
                "c_fit and c_action differ by more than their errors, so one is wrong. Most "
                f"likely these {size} are too small for the route that wins in the limit: try "
                "larger."
            )
        if law.c <= law.error:
            notes.append(
                f"No c_fit. These {size} give {law.c:.2g} ± {law.error:.2g}, which could be 0."
            )
            law = None
    else:
        law = None
    holds = None
    if region is not None and len(Ks):
        slack = 0 if rel_error is None else 2 * rel_error
        holds = bool(np.all(log_tau + slack >= region.c * Ks - math.log(4)))
        if not holds:
            notes.append("Some times lie below exp(c_bound K) / 4: the bound fails at those K.")
    return Growth(
        model=model,
        exponential=theory.exponential,
        reason=theory.reason,
        c_fit=law.c if law else None,
        c_fit_error=law.error if law else None,
        c_action=c_action,
        c_action_error=passage.error if passage else None,
        c_bound=region.c if region else None,
        alpha=law.alpha if law else None,
        beta=law.beta if law else None,
        gamma=law.gamma if law else None,
        region=region,
        bound_holds=holds,
        warnings=tuple(notes),
        Ks=Ks,
        log10_tau=log10_tau,
        rel_error=rel_error,
        path=passage.counts.T if passage and passage.counts.size else None,
        size=size,
    )


def _from_data(law: Law, Ks: Floats, size: str) -> Theory:
    power = float(np.diff(law(Ks[-2:]))[0] / np.log(Ks[-1] / Ks[-2]))
    # An exponential that adds less than a factor e over the whole range is not seen.
    if (law.c - law.error) * (Ks[-1] - Ks[0]) > 1:
        return Theory(True, f"The times rise faster than any power of {size} that fits them.")
    return Theory(
        False,
        f"These times do not show exponential growth: they give c = {law.c:.2g} ± "
        f"{law.error:.2g}, too small to tell from a constant or a power of {size} over this "
        f"range, in which they grow as {size}^{power:.2g}.",
    )


def _doubts(law: Law, Ks: Floats, rel_error: Floats | None, c: float, size: str) -> list[str]:
    doubts = []
    if c * Ks[-1] < _ASYMPTOTIC:
        advice = (
            f" Use {size} up to {float(f'{_ASYMPTOTIC / c:.2g}'):.12g} or more." if c > 0 else ""
        )
        doubts.append(
            f"These {size} are too small to be asymptotic: c{size} is only {c * Ks[-1]:.2g} at the "
            f"largest.{advice}"
        )
    elif law.error > _LOOSE * c:
        doubts.append("c_fit is loose: more, larger or more precise times would settle it.")
    if len(Ks) < _FEW + (rel_error is None):
        doubts.append(f"With {len(Ks)} values of {size} the form of the fit cannot be checked.")
    return doubts

"""Awkward seeded models, against oracles that share no code with the solver.

To see one case: python -m studies.verification show FAMILY SEED [--small]
"""

import pytest

from studies.verification import report
from studies.verification.families import FAMILIES
from studies.verification.search import Options, run_case, search

SMALL_SEEDS = [0, pytest.param(1, marks=pytest.mark.slow)]
FULL_SEEDS = range(200)


@pytest.mark.parametrize("seed", SMALL_SEEDS)
@pytest.mark.parametrize("family", FAMILIES)
def test_small_cases_are_right_within_their_errors(family, seed):
    outcome = run_case(family, seed, Options(small=True, time_limit=0))
    assert not report.complaint(outcome)


@pytest.mark.slow
def test_no_error_is_understated_and_few_cases_are_refused():
    outcomes = list(search(FAMILIES, FULL_SEEDS, Options(time_limit=0), workers=2))
    complaints = filter(None, map(report.complaint, outcomes))
    assert report.passed(outcomes), "\n".join([*complaints, report.summary(outcomes)])

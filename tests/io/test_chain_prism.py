"""The transitions that model checkers export."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qsd

# From 0 the chain waits 1/0.75, and with probability 2/3 goes on to wait 2 in state 1.
TIMES = [8 / 3, 2, 0]
RATES = "3 5\n0 0 7\n0 1 0.5\n0 2 1/4\n1 2 0.5\n2 2 1\n"
ROWS = "3 5\n0 7:0 0.5:1:go 1/4:2\n\n1 0.5:2\n2 1:2\n"
STEPS = "3 6\n0 0.25:0 0.5:1 0.25:2\n1 0.5:1 0.5:2\n2 1:2\n"
CTMC, DTMC = "# Transitions (CTMC)\n", "# Transitions (DTMC)\n"
STATES = '# States\n(n)\n0:(2)\n1:(1)\n2:(0)\n\n# Labels\n0="init" 1="deadlock"\n0: 0\n2: 1\n\n'
REWARDS = '# Reward structure "cost"\n# Transition rewards\n3 3\n0 1 9\n0 2 9\n1 2 9\n'


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("prism") / "model"

    def read(text, *kind, **options):
        path.write_bytes(text.encode())
        return qsd.load_chain(path, *kind, **options)

    return read


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (CTMC + RATES, "generator"),
        (CTMC + ROWS, "generator"),
        (CTMC + RATES + "\n" + STATES + REWARDS, "generator"),
        ((CTMC + ROWS + REWARDS).replace("\n", "\r\n"), "generator"),
        (STATES + REWARDS + CTMC + RATES, "generator"),
        (CTMC + "3 4\n0 1 0.25 left\n0 1 0.25 right\n0 2 0.25\n1 2 0.5\n", "generator"),
        ("ctmc" + RATES[3:], "generator"),
        (DTMC + STEPS, "stochastic"),
        (STEPS, "stochastic"),
        (STEPS + "\n(n)\n0:(2)\n1:(1)\n2:(0)\n", "stochastic"),
    ],
)
def test_the_file_says_what_it_is(load, text, kind):
    for chain in load(text), load(text, kind):
        assert (chain.kind, chain.warnings) == (kind, ())
        assert chain.mean_times == pytest.approx(TIMES, rel=1e-14)


@given(st.lists(st.integers(0, 9), min_size=16, max_size=16), st.booleans())
def test_either_form_of_any_ctmc_against_a_linear_solve(load, numbers, by_rows):
    rates = np.c_[np.reshape(numbers, (4, 4)), np.ones(4)] / 8
    rows = [[(j, rate) for j, rate in enumerate(row) if rate] for row in rates]
    if by_rows:
        lines = [" ".join([str(i), *(f"{x}:{j}" for j, x in row)]) for i, row in enumerate(rows)]
    else:
        lines = [f"{i} {j} {x}" for i, row in enumerate(rows) for j, x in row]
    chain = load(f"{CTMC}5 {np.count_nonzero(rates)}\n" + "\n".join(lines))
    exact = np.linalg.solve(np.diag(rates.sum(axis=1)) - rates[:, :4], np.ones(4))
    assert chain.mean_times == pytest.approx([*exact, 0], rel=1e-12)


@pytest.mark.parametrize(
    ("text", "kind", "cause"),
    [
        (CTMC + RATES, "stochastic", "CTMC.*contradicts --kind stochastic"),
        (CTMC + RATES, "substochastic", "contradicts --kind substochastic"),
        (DTMC + STEPS, "generator", "DTMC.*contradicts --kind generator"),
        ("# Transitions (MDP)\n2 2 2\n0 0 1 1\n1 0 1 1\n", None, "MDP, which is a decision"),
        ("# Transitions (POMDP)\n2 2 2 1\n", None, "POMDP"),
        ("# Transitions (IDTMC)\n2 1\n0 1 [1,1]\n", None, "IDTMC, which has intervals"),
        ("# Transitions (LTS)\n2 1 1\n0 0 1\n", None, "LTS"),
        (REWARDS, None, "holds no transitions"),
        (CTMC + ROWS.replace("3 5", "3 6"), None, "declares 6"),
        (CTMC + ROWS.replace("0.5:2", "0.5:3"), None, "line 5.*not a state"),
        (CTMC + ROWS.replace("0.5:2", "0.5"), None, "line 5 should give"),
        (CTMC + RATES.replace("0 0 7", "0 0 -7"), None, "sums to"),
    ],
)
def test_refusals(load, text, kind, cause):
    with pytest.raises(qsd.InputError, match=cause):
        load(text, kind)


@pytest.mark.parametrize("loop", ["0 0 7", "0 0 0.125"])
def test_rates_without_a_header_are_advised_to_be_rates(load, loop):
    text = RATES.replace("0 0 7", loop)
    with pytest.raises(qsd.InputError, match="--kind generator") as refusal:
        load(text)
    assert str(refusal.value).count("--") == 1
    assert load(text, "generator").mean_times == pytest.approx(TIMES)


def test_rates_taken_for_leaking_probabilities_are_warned_of(load):
    chain = load(RATES.replace("0 0 7", "0 0 0.125"), "substochastic")
    assert any("--kind generator" in warning for warning in chain.warnings)


def test_the_advice_for_a_matrix_of_small_rates_leads_to_the_answer(load):
    text = "0,0.5,0.25\n0,0,0.5\n0,0,0\n"
    with pytest.raises(qsd.InputError, match="rates, use --kind generator with --normalise"):
        load(text)
    assert load(text, "generator", normalise=True).mean_times == pytest.approx(TIMES)


def test_the_command_needs_no_kind(cli, tmp_path):
    (path := tmp_path / "model.pexp").write_text(CTMC + RATES + STATES)
    assert cli("chain --json", path).json["mean_times"] == pytest.approx(TIMES)
    assert cli("chain --kind stochastic", path).status == 2

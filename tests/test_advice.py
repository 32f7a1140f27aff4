"""No refusal advises a looser tolerance when there is none."""

import ast
from pathlib import Path

import pytest

import qsd
from qsd.errors import advice_for


def advised(message, rtol):
    with pytest.raises(qsd.LimitError) as refusal, advice_for(rtol):
        raise qsd.LimitError(message)
    return str(refusal.value)


@pytest.mark.parametrize(
    ("message", "left"),
    [
        ("No. Use a smaller K or a looser --rtol.", "No. Use a smaller K."),
        ("No. Slow down, or ask for a looser --rtol.", "No. Slow down."),
        ("No. Ask for a looser --rtol, or try --tails.", "No. Try --tails."),
        ("No. Ask for a looser --rtol; in a chain, merge.", "No. In a chain, merge."),
        ("No. Ask for a looser --rtol.", "No."),
    ],
)
def test_the_other_advice_stays(message, left):
    assert [advised(message, rtol) for rtol in (0.05, 0.1)] == [message, left]


def test_every_message_words_the_advice_so_that_it_can_be_withdrawn():
    paths = [path for path in Path(qsd.__file__).parent.rglob("*.py") if path.name != "errors.py"]
    sources = [text for path in paths if "looser" in (text := path.read_text(encoding="utf-8"))]
    nodes = (node for source in sources for node in ast.walk(ast.parse(source)))
    texts = [str(node.value) for node in nodes if isinstance(node, ast.Constant)]
    advice = [text for text in texts if "looser" in text and "rtol" in text]
    assert advice
    assert not [text for text in advice if "looser" in advised(text, 0.1)]


@pytest.mark.parametrize("command", ["solve", "fate", "sensitivity"])
@pytest.mark.parametrize("rtol", [0.05, 0.1])
def test_commands(cli, command, rtol):
    run = cli(f"{command} --preset measles --max-memory 1MB --rtol {rtol}")
    assert (run.status, "looser" in run.err) == (3, rtol < 0.1)


@pytest.mark.parametrize("rtol", [0.05, 0.1])
def test_verbs(rtol):
    model, options = qsd.preset("measles"), {"rtol": rtol, "max_memory": "1MB"}
    for verb in qsd.solve, qsd.sensitivity, lambda m, **o: qsd.fate(m, "qsd", **o).mean_time:
        with pytest.raises(qsd.LimitError) as refusal:
            verb(model, **options)
        assert ("looser" in str(refusal.value)) == (rtol < 0.1)
    (point,) = qsd.sweep(model, {"N": [model.parameters["N"]]}, workers=1, **options).points
    assert ("looser" in point.failure) == (rtol < 0.1)

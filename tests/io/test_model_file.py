import re

import pytest

import qsd

CLEAN = 'baseline = "linear"\nK = 5000\nr = 0.001\ncK = 1\nw = 0.01\nR = 2\nu = 0.01\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "# Modèle\r\n" + CLEAN.replace("\n", "  \r\n"),
        "[model]\n"
        + CLEAN.replace("baseline", "Baseline").replace("K =", "k =").replace("u =", "U ="),
        CLEAN.replace('"linear"', "“Linear”").replace("0.001", "0,001").replace("0.01", ".01"),
        CLEAN.replace('"', "").replace("5000", "5e3"),
        CLEAN.replace("5000", "5×10³"),
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, text, encoding):
    (tmp_path / "m.toml").write_bytes(text.encode(encoding))
    assert qsd.load_model(tmp_path / "m.toml") == qsd.preset("fig5c")


def test_a_matrix_unequal_rates_and_a_table(tmp_path):
    (tmp_path / "m.toml").write_text(
        'baseline = "table"\nN = [0, 50]\nf = [\n 1.2,\n 0,\n]\nw = 0.1\n'
        "payoffs = [[1, -1], [0, 0]]\nu_CD = 0.1\nu_DC = 0\n"
    )
    table = qsd.Tabulated([1.2, 0], N=[0, 50])
    expected = qsd.Model(table, w=0.1, payoffs=[[1, -1], [0, 0]], u_CD=0.1, u_DC=0)
    assert qsd.load_model(tmp_path / "m.toml") == expected


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("5000", "5,000", "line 2"),
        ("5000", "100,200,300", "line 2"),
        ("R = 2\n", "", "needs a value for R"),
        ("R = 2", "r = 2", "line 6"),
        ("R = 2", "R = 2\nk = 3", "K twice"),
        ("R = 2", "R = 2\nmu = 3", "Unknown parameter 'mu'"),
        ("R = 2", "R = \"__import__('os')\"", "R must be a number"),
        ("w = 0.01", "w = nan", "finite"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, cause):
    (tmp_path / "m.toml").write_text(CLEAN.replace(old, new))
    with pytest.raises(qsd.InputError, match=cause):
        qsd.load_model(tmp_path / "m.toml")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        (" \n\n", "is empty"),
        ("# K = 5\n[model]\n", "is empty"),
        ("[parameters]\nbeta = 2\n", r"nothing under \[start\].*nor under \[events\] or \[next\]"),
        ('[define]\nN = "S + I"\nS = "3"\n', r"nothing under \[start\]"),
        ("[start]\nI = 2\n[event]\n'I ->' = 'I'\n", r"nothing under \[events\].*only start, event"),
        ("[start]\n[events]\n'I ->' = 'I'\n", r"nothing under \[start\].*only events"),
        ("[parameters]\nK = 2\nr = 1\n", "baseline is missing.*process.*needs start"),
    ],
)
def test_a_file_that_holds_no_model_is_told_what_it_lacks(cli, tmp_path, text, cause):
    (tmp_path / "m.toml").write_text(text)
    with pytest.raises(qsd.InputError, match=cause):
        qsd.load_model(tmp_path / "m.toml")
    run = cli("solve --model", tmp_path / "m.toml")
    assert run.status == 2
    assert re.search(cause, run.err)

"""One chain, in every form that people have it in; and the forms that could be misread."""

import bz2
import gzip
import io
import json
import lzma
import os
import threading

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat

import qsd

# From a the mean time is 4/3 + (2/3)·2, and the chain ends in dead for sure.
STEPS = np.array([[0.25, 0.5, 0.25], [0, 0.5, 0.5], [0, 0, 1]])
TIMES, NAMES = [8 / 3, 2, 0], ["a", "b", "dead"]
LABELLED = ",a,b,dead\na,0.25,0.5,0.25\nb,0,0.5,0.5\ndead,0,0,1\n"
FRAME = pd.DataFrame(STEPS, NAMES, NAMES)
EDGES = "a,a,0.25\na,b,0.5\na,dead,0.25\nb,b,0.5\nb,dead,0.5\n"
TRIPLES = "0 0 0.25\n0 1 0.5\n0 2 1/4\n1 1 0.5\n1 2 0.5\n2 2 1\n"


@pytest.fixture
def saved(tmp_path):
    def save(content, name="chain.txt"):
        data = content if isinstance(content, bytes) else content.encode()
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return save


def times_by_label(chain):
    return dict(zip(chain.labels, chain.mean_times, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        LABELLED,
        LABELLED[1:].replace("\n", ",\n"),
        "Table 1\n0.25 0.5 0.25\n0 0.5 0.5\n0 0 1\n",
        LABELLED.replace("dead\na", "dead\n,-,-,-\na"),
        "1/4,1/2,1/4\n0,1/2,1/2\n0,0,1\n",
        "25%;50 %;25,0%\n0%;50%;50%\n0;0;100%\n",
        "0.25,0.5,0.25\n,0.5,0.5\n,,1\n",
        ",a,b,dead\na,0.25,0.5,0.25\nb,-,0.5,0.5\n",
        "From/To,a,b,dead,Total\na,0.25,0.5,0.25,1\nb,,0.5,0.5,1\nSource: a survey,,,,\n",
        ",a,b,dead,Sum\na,.25,.5,.25,1\nb,0,.5,.5,1\ndead,0,0,1,1\nSum,.25,1,1.75,3\n",
        "0.25,0.5,0.25,1\n0,0.5,0.5,1\n0,0,1,1\n",
        "My chain\nYear,2024\n\n,a,b,dead\n,(p),(p),(p)\na,.25,.5,.25\nb,0,.5,.5\ndead,0,0,1\n",
        "state,a,b,dead,note\na,0.25,0.5,0.25,x y\nb,0,0.5,0.5,z\ndead,0,0,1,w\n",
        '"","X1","X2","X3"\n"1",0.25,0.5,0.25\n"2",0,0.5,0.5\n"3",0,0,1\n',
        ",yes,NA,no\nyes,0.25,0.5,0.25\nNA,0,0.5,0.5\nno,0,0,1\n",
        "0,0.25,0.5,0.25\n1,0,0.5,0.5\n2,0,0,1\n",
        "2.5×10⁻¹ 5D-1 0.2500E+00\n0.1000-100 0.5 0.5\n0 0 1\n",
        str(STEPS),
        repr(STEPS),
        "[[0.25 0.5\n  0.25]\n [0.   0.5\n  0.5 ]\n [0.   0.\n  1.  ]]",
        "P = [0.25 0.5 0.25; 0 0.5 0.5\n 0, 0, 1];",
        "     [,1] [,2] [,3]\n[1,] 0.25  0.5 0.25\n[2,] 0.00  0.5 0.50\n[3,] 0.00  0.0 1.00\n",
        "     [,1] [,2]\n[1,] 0.25  0.5\n[2,] 0  0.5\n[3,] 0  0\n"
        "     [,3]\n[1,] .25\n[2,] .5\n[3,] 1",
        "##         a   b\n## a    0.25 0.5\n## b    0 0.5\n## dead 0 0\n"
        "##      dead\n## a    0.25\n"
        "## b     0.5\n## dead    1\n",
        str(FRAME),
        str(FRAME.rename_axis(index="from", columns="to")),
        "P =\n\n 0.25 0.5 0.25\n 0 0.5 0.5\n 0 0 1\n",
        "P = [0.25 0.5 ...\n 0.25; % the first\n 0 0.5 0.5\n 0 0 1];",
        '3 x 3 sparse Matrix of class "dgCMatrix"\n\n[1,] .25 .5 .25\n[2,] . .5 .5\n[3,] . . 1\n> ',
        pd.DataFrame(STEPS, columns=[10, 20, 30]).to_csv(),
        pd.DataFrame(STEPS, columns=[0.0, 0.5, 1.0]).to_csv(),
        FRAME.rename_axis("state").reset_index().to_csv(),
        "1,2,dead\n0.25,0.5,0.25\n0,0.5,0.5\n0,0,1\n",
        ",,To,,\n,,a,b,dead\nFrom,a,.25,.5,.25\n,b,0,.5,.5\n,dead,0,0,1\n",
        LABELLED.replace("dead", "all"),
        json.dumps(dict(zip(NAMES, STEPS.tolist(), strict=True))),
        "from,to,prob\n"
        + EDGES.replace("b,b,0.5\nb,dead", "b,dead,0.5\nb,b").replace("b,", "mean,"),
        json.dumps(STEPS.tolist()),
        json.dumps({"states": NAMES, "P": STEPS.tolist()}, indent=1),
        FRAME.to_json(orient="split"),
        FRAME.to_json(orient="index"),
        json.dumps({"a": {"a": 0.25, "b": 0.5, "dead": 0.25}, "b": {"b": 0.5, "dead": "1/2"}}),
        "from,to,prob\n" + EDGES,
        EDGES,
        "p,To,From\n.5,1,0\n.25,0,0\n.25,2,0\n.5,1,1\n.5,2,1\n",
        pd.read_csv(io.StringIO("source,target,weight\n" + EDGES)).to_json(orient="records"),
        "3 6\n" + TRIPLES,
        "# Transitions (DTMC)\n3 6\n" + TRIPLES.replace("0.5\n", "0.5 step\n"),
        "dtmc\n" + TRIPLES,
        "STATES 3\nTRANSITIONS 5\n1 1 .25\n1 2 .5\n1 3 .25\n2 2 .5\n2 3 .5\n",
        "%%MatrixMarket matrix array real general\n3 3\n.25\n0\n0\n.5\n.5\n0\n.25\n.5\n1\n",
    ],
)
def test_text(saved, text):
    assert qsd.load_chain(saved(text)).mean_times == pytest.approx(TIMES, rel=1e-14)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed(saved, pack):
    array = io.BytesIO()
    np.save(array, STEPS)
    for content in LABELLED.encode("utf-16"), array.getvalue():
        assert qsd.load_chain(saved(pack(content))).mean_times == pytest.approx(TIMES)
    with pytest.raises(qsd.InputError, match="Cannot read"):
        qsd.load_chain(saved(pack(LABELLED.encode())[:-9]))


def test_what_unpacks_to_too_much_is_refused(saved, monkeypatch):
    monkeypatch.setattr("qsd.io.source.MOST_UNPACKED_BYTES", 10**6)
    with pytest.raises(qsd.LimitError, match="comes to over"):
        qsd.load_chain(saved(gzip.compress(b"0" * 10**7)))


@pytest.mark.skipif(os.name != "posix", reason="needs a named pipe")
def test_a_pipe(tmp_path, monkeypatch):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=[LABELLED], daemon=True).start()
    assert qsd.load_chain(pipe).mean_times == pytest.approx(TIMES)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(LABELLED.encode())))
    assert qsd.load_chain("-").mean_times == pytest.approx(TIMES)


def test_a_workbook_and_its_sheets(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Notes on the model"])
    for name, rows in ("Base", STEPS), ("Treated", [[0.5, 0, 0.5], *STEPS[1:]]):
        sheet = book.create_sheet(name)
        for row in (
            [],
            [None, None, *NAMES],
            *([None, n, *r] for n, r in zip(NAMES, rows, strict=True)),
        ):
            sheet.append(row)
    book.save(path)
    chain = qsd.load_chain(path)
    assert times_by_label(chain) == pytest.approx(dict(zip(NAMES, TIMES, strict=True)))
    assert "book.xlsx:Treated" in chain.warnings[0]
    other = qsd.load_chain(f"{path}:Treated")
    assert (other.mean_times[0], other.warnings) == (pytest.approx(2), ())
    book["Base"]["C4"] = "#DIV/0!"
    book.save(path)
    with pytest.raises(qsd.InputError, match=r"cell C4.*not a number"):
        qsd.load_chain(path)
    book["Base"]["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(qsd.LimitError, match="memory"):
        qsd.load_chain(path)


@pytest.mark.parametrize("version", ["4", "5"])
@pytest.mark.parametrize("form", [np.array, sparse.csc_array])
def test_matlab(tmp_path, version, form):
    savemat(path := tmp_path / "a.mat", {"n": 3, "P": form(STEPS)}, format=version)
    assert qsd.load_chain(path).mean_times == pytest.approx(TIMES)
    savemat(path, {"Q": STEPS.T, "P": form(STEPS)}, format=version)
    with pytest.raises(qsd.InputError, match="2 square matrices"):
        qsd.load_chain(path)
    assert qsd.load_chain(f"{path}:P").mean_times == pytest.approx(TIMES)


@pytest.mark.parametrize(
    "frame",
    [
        FRAME[["b", "a", "dead"]],
        FRAME.iloc[:2],
        FRAME.reset_index(),
        FRAME.replace(0, np.nan),
        FRAME.map("{:.0%}".format),
        FRAME.stack().rename_axis(["from", "to"]).to_frame("p"),
        FRAME.stack().rename_axis(["from", "to"]).reset_index(name="p"),
    ],
)
def test_data_frames_are_read_by_their_labels(frame):
    assert times_by_label(qsd.Chain(frame)) == pytest.approx(dict(zip(NAMES, TIMES, strict=True)))


def test_a_frame_with_numbers_for_labels():
    plain = pd.DataFrame(STEPS)
    assert qsd.Chain(plain).labels is None
    assert qsd.Chain(plain[[0, 2, 1]]).mean_times == pytest.approx(TIMES)
    assert times_by_label(qsd.Chain(plain.loc[[1, 0, 2]]))["0"] == pytest.approx(TIMES[0])
    with pytest.raises(qsd.InputError, match="No column is labelled '0'"):
        qsd.Chain(pd.crosstab([0, 1, 1, 2, 2], [1, 1, 2, 2, 3], normalize="index"))


def test_what_only_looks_like_a_header(saved):
    dashes = saved("-,1,2,0\n1,-,2,1\n2,1,-,0\n0,0,0,-\n")
    assert qsd.load_chain(dashes, "generator", normalise=True).mean_times == pytest.approx(
        [5, 4, 5, 0]
    )
    edges = saved("1,2,3\n1,3,5\n2,1,4\n2,3,5\n")
    assert qsd.load_chain(edges, normalise=True).mean_times[0] == pytest.approx(1.65)


@pytest.mark.parametrize(
    ("labels", "encoding"),
    [
        ("Sain,Guéri,Décédé", "cp1252"),
        ("Здоров,Болен,Умер", "cp1251"),
        ("건강한사람,환자,사망", "cp949"),
    ],
)
def test_code_pages(saved, labels, encoding):
    chain = qsd.load_chain(saved(f"{labels}\n.25,.5,.25\n0,.5,.5\n0,0,1\n".encode(encoding)))
    assert ",".join(chain.labels) == labels
    assert "--encoding" in chain.warnings[0]


def test_a_code_page_can_be_given(saved):
    path = saved(LABELLED.replace("b", "żywy").encode("cp1250"))
    chain = qsd.load_chain(path, encoding="cp1250")
    assert (chain.labels[1], chain.warnings) == ("żywy", ())
    with pytest.raises(qsd.InputError, match="no encoding"):
        qsd.load_chain(path, encoding="rot13")


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (",a,b,dead\na,10,20,10\nb,0,7,7\ndead,0,0,0\n", "stochastic"),
        (",a,b,dead,All\na,10,20,10,40\nb,0,7,7,14\nAll,10,27,17,54\n", "stochastic"),
        (",a,b,dead,n\na,10,20,10,40\nb,0,7,7,14\n", "stochastic"),
        ("25 50 25\n0 50 50\n0 0 100\n", "stochastic"),
        ("id,from,to\n1,a,a\n2,a,b\n3,a,b\n4,a,dead\n5,b,b\n6,b,dead\n", "stochastic"),
        ("from,to,year\na,a,5\na,b,6\na,b,7\na,dead,8\nb,b,9\nb,dead,3\n", "stochastic"),
        ('"",Var1,Var2,Freq\n1,a,a,1\n2,a,b,2\n3,a,dead,1\n4,b,b,3\n5,b,dead,3\n', "stochastic"),
        ("from,to\na,a\na,b\na,b\na,dead\nb,b\nb,dead\n", "stochastic"),
        ("0,0.5,0.25\n0,0,0.5\n0,0,0\n", "generator"),
    ],
)
def test_normalising(saved, text, kind):
    assert qsd.load_chain(saved(text), kind, normalise=True).mean_times == pytest.approx(TIMES)
    with pytest.raises(qsd.InputError, match="--normalise"):
        qsd.load_chain(saved(text), kind)


def test_edges_of_a_generator_need_no_diagonal(saved):
    for text in "from,to,rate\na,b,0.5\na,dead,0.25\nb,dead,0.5\n", "3 6\n" + TRIPLES:
        assert qsd.load_chain(saved(text), "generator").mean_times == pytest.approx(TIMES)


def test_states_such_as_01_and_001_stay_apart(saved):
    chain = qsd.load_chain(saved("from,to,p\n01,001,1\n001,1,1\n"))
    assert times_by_label(chain) == pytest.approx({"01": 2, "001": 1, "1": 0})


def test_an_exponent_under_an_integer_header(saved):
    text = "%%MatrixMarket matrix coordinate integer general\n2 2 2\n1 1 -1e+05\n1 2e+00 1e+05\n"
    assert qsd.load_chain(saved(text), "generator").mean_times == pytest.approx([1e-5, 0])


@pytest.mark.parametrize(
    ("text", "kind", "times", "warning"),
    [
        ("0.5,0\n0.25,0.5\n", "substochastic", [2, 3], "--by columns"),
        ("a,b,dead\n.25,.5,.25\n0,.5,.5\n", "substochastic", TIMES, "label the rows"),
        ("0.25,0.5,0.25\n0,0.5,0.5\n0,0,0\n", "stochastic", TIMES, "--kind substochastic"),
        (".25,.5,.25\n0,.5,.5\n0,0,0\n", "substochastic", [11 / 3, 3, 1], "leave out --kind"),
        ("0.5,0.25\n0,1\n", "substochastic", [2, 0], "immortal"),
        ("from,a,b\na,0.5,0.25\nb,,0.5\n", "substochastic", [3, 2], "Blank cells"),
        (LABELLED.replace("\ndead", "\nlost"), "stochastic", TIMES, "by its position"),
        (LABELLED.replace("a,b,dead", "x,y,z"), "stochastic", TIMES, "share no label"),
        (EDGES.replace("b,dead", "b,Dead"), "stochastic", [*TIMES, 0], "look alike"),
        (",a,#b,dead\na,.5,.5,0\n#b,0,.5,.5\n", "stochastic", [2, 0, 0], "as a comment"),
    ],
)
def test_another_reading_that_fits_is_warned_of(saved, text, kind, times, warning):
    chain = qsd.load_chain(saved(text), kind)
    assert chain.mean_times == pytest.approx(times)
    assert any(warning in sentence for sentence in chain.warnings)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("from,a,lost,won\na,.5,.25,.25\nlost,0,1,0\nnew,.5,.5,0\n", "'new'.*'won'"),
        (",a,b,Total\na,.5,.5,2\nb,0,1,1\n", "'Total' gives 2"),
        (",a,a\na,.5,.5\nb,0,1\n", "More than one column"),
        ("0.5,0.5\n0.5,0.5\n0,1\n0,1\n", "--by columns"),
        ("0.5 0.25 0.25\n0.5 0.5\n0 0 1\n", "line 2.*missing"),
        ("0.5,0.5¹\n0,1\n", "not a number"),
        ("[[0.5 ... 0.5]\n [0. ... 1.]]", "left out"),
        ("1.0e-03 *\n\n 0.5 0.5\n 0 1\n", "common factor"),
        ('{"a": {"a": 1, "a": 0}}', "twice"),
        ('{"P": [[1]], "Q": [[1]]}', "several tables"),
        ("[[0.5, null], [0, 1]]", "missing"),
        ("3 7\n" + TRIPLES, "declares 7"),
        ("2 6\n" + TRIPLES, "not a state from 0 to 1"),
        ("mdp\n0 0 1 1\n", "decision process"),
        (b"MATLAB 7.3 MAT-file" + bytes(200), "save -v7"),
        (b"PAR1" + bytes(range(20)), "Parquet"),
    ],
)
def test_each_refusal_has_its_own_cause(saved, text, cause):
    with pytest.raises(qsd.InputError, match=cause):
        qsd.load_chain(saved(text))


def test_thousands_among_counts_are_not_taken_for_decimals(saved):
    with pytest.raises(qsd.InputError, match="decimals or thousands"):
        qsd.load_chain(saved("1,428\t35\n0\t12\n"), normalise=True)


def test_states_that_are_one_number(tmp_path):
    (path := tmp_path / "edges.csv").write_text("from,to,rate\n1.1,1.10,1\n1.10,0,2\n")
    chain = qsd.load_chain(path, "generator")
    assert dict(zip(chain.labels, chain.mean_times, strict=True)) == pytest.approx(
        {"1.1": 1.5, "1.10": 0.5, "0": 0}
    )
    path.write_text("from,to,rate\n0.20,0.15,1.5\n0.15,0.10,2\n")
    assert list(qsd.load_chain(path, "generator").labels) == ["0.1", "0.15", "0.2"]

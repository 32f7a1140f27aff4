import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qsd import InputError, LimitError
from qsd.io import runs
from qsd.io.counts_file import write_counts
from qsd.io.tables import read_table

TIMES = [(12, 0), (1200, 1), (7, 0)]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "data.csv").write_bytes(
            text if isinstance(text, bytes) else text.encode(encoding)
        )
        return tmp_path / "data.csv"

    return save


def read_runs(path, columns=None):
    return runs.read_runs(path, 1e9, columns)


def times_in(path, columns=None):
    sample = read_runs(path, columns).sample
    return list(zip(sample.time.tolist(), sample.censored.tolist(), strict=True))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize(
    "text",
    [
        "time,censored\n12,0\n1200,1\n7,0",
        '"","time","censored"\r\n"1",12,FALSE\r\n"2",1200,TRUE\r\n"3",7,FALSE\r\n',
        '"time" "censored"\n"1" 12 FALSE\n"2" 1200 TRUE\n"3" 7 FALSE\n',
        ",time,censored\n0,12,False\n1,1200,True\n2,7,False\n",
        "# time censored\n1.2e+01 0.0e+00\n1.2e+03 1.0e+00\n7.0e+00 0.0e+00\n",
        "% my runs\nTime\tCensored\r12\t0\r1200\t1\r7\t0\r",
        "Été, 2024;;\n\n Extinction time (gens) ; CENSORED\n12,0;0\n1,2E+03;1\n;\n7;0;\n",
        "sep=;\ntime;censored\n12;no\n1 200;yes\n7;no\n",
        'censored,note,time\n0,"a, b",12\n1,,"1,200.0"\n# pause\n0,#3,7\n',
        "time,censored\n(gen),\n12,0\n1200,1\ntime,censored\n7,0\n\x1a",
        "time;censored\n12;0\n1.200;1\n7;0\n",
        'time,censored\n12,0\n"1,200",1\n7,0\n',
        "time,censored\n12.000,0.000\n1200.000,1.000\n7.000,0.000\n",
    ],
)
def test_times_however_they_were_saved(saved, text, encoding):
    assert times_in(saved(text, encoding)) == TIMES


@pytest.mark.parametrize(
    "text",
    [
        "12\n1200\n7\n",
        "   1.2000000e+01\n   1.2000000e+03\n   7.0000000e+00\n",
        '"","x"\n"1",12\n"2",1200\n"3",7\n',
        ",0\n0,12\n1,1200\n2,7\n",
        "# from my simulator\n12\n\n1200\n7\n",
        "My simulation\ntau\n12,0\n1200,0\n7,0\n",
        "time,\n12,\n1200,\n7,\n",
    ],
)
def test_a_single_column(saved, text):
    assert times_in(saved(text)) == [(12, 0), (1200, 0), (7, 0)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time\n3\n-4\n", "line 3: time is -4"),
        ("time\n3\n\n4.5\n", r"line 4: time is 4\.5"),
        ("time,censored\n3,0\n,1\n", "line 3: 'time' is missing"),
        ("time,censored\n3,0\n4\n5,1\n", "line 3: 'censored' is missing"),
        ("NA\n3\n4\n", "line 1: column 1 is missing"),
        ('time\n3\n""\n4\n', "line 3: 'time' is missing"),
        ("time\n3\n#DIV/0!\n", "line 3: 'time' is '#DIV/0!'"),
        ("time,censored\nabc,0\n3,0\n", "line 2: 'time' is 'abc'"),
        ("time,censored\n3,2\n", "line 2: censored is 2, but must be 0 or 1"),
        ("time,censored\n9,0\n1,200,1\n7,0\n8,0\n", "line 3 has 3 cells"),
        ("time,status\n3,1\n", "could mean dead or alive"),
        ("time,Time\n3,1\n", "two columns for time"),
        ("3,0\n4,1\n", "no header"),
        ("size\n3\n", "has the columns 'size'"),
        ("time\n", "no rows"),
        ("", "no rows"),
        (b"PK\x03\x04....", "spreadsheet"),
        (b"\x80\x04\x95\x00\x01\x02\x03\x04\x05\x06", "not text"),
        (b"\x93NUMPY\x01", "not a whole .npy"),
        ("generation,x_C,x_D\n0,1,1\n1,2,2\n3,1,1\n", "line 4: generation 3 follows generation 1"),
        ("generation,x_C,x_D\n0,1,1\n0,2,2\n1,1,1\n", "line 3.*add a column run"),
        ("run,generation,x_C,x_D\n1,1,1,1\n2,0,1,1\n1,0,1,1\n1,1,2,2\n", "line 5: generation 1"),
        ("run,generation,x_C,x_D\n1,0,1,1\n1,1,1,1\nI,2,1,1\n", "line 4: 'run' is 'I'"),
        ("generation,x_C,x_D\n0,1,1\n", "no step"),
    ],
)
def test_what_is_wrong_is_named_with_its_line(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_runs(saved(text))


def test_what_is_passed_over_is_noted(saved):
    assert "'seed'" in read_runs(saved("time,seed\n3,99\n")).reading.warnings[0]
    assert (
        "line 4 follows a line with no time"
        in read_runs(saved("time\n3\n\n4\n")).reading.warnings[0]
    )


def test_columns_stand_in_for_a_header(saved):
    assert times_in(saved("0,12\n1,1200\n0,7\n"), ["censored", "time"]) == TIMES


@pytest.mark.parametrize(
    "text",
    [
        "generation,x_C,x_D\n0,5,5\n1,4,6\n0,5,5\n1,0,0\n2,0,0\n",
        "Run,Gen,xC,x D\nB,1,0,0\nA,0,5,5\nB,0,5,5\nA,1,4,6\n",
        "time\tx.C\tx.D\trep\n0\t5\t5\t1\n0\t5\t5\t2\n1\t4\t6\t1\n1\t0\t0\t2\n",
    ],
)
def test_trajectories_in_any_order(saved, text):
    steps = read_runs(saved(text)).sample
    found = [tuple(steps.at([i, i + 1]).T.ravel()) for i in steps.before]
    assert sorted(found) == [(5, 5, 0, 0), (5, 5, 4, 6)]


def test_npy_is_read_but_never_unpickled(tmp_path):
    path = tmp_path / "times.npy"
    np.save(path, np.array([12.0, 7.0]))
    assert times_in(path) == [(12, 0), (7, 0)]
    write_counts(path, {"time": np.array([12, 1200, 7]), "censored": np.array([0, 1, 0])})
    assert times_in(path) == TIMES
    np.save(path, np.array([1, "a"], dtype=object))
    with pytest.raises(InputError, match="plain numbers"):
        read_runs(path)


def test_lines_are_counted_across_blocks(saved, monkeypatch):
    monkeypatch.setattr("qsd.tables.text._BLOCK", 256)
    lines = ["time,censored", *(f"{i},TRUE" for i in range(1, 1000))]
    lines[300] = "# a pause"
    assert times_in(saved("\n".join(lines))) == [(i, 1) for i in range(1, 1000) if i != 300]
    lines[700] = "1e400,0"
    with pytest.raises(InputError, match="line 701: 'time' is 'inf'"):
        read_runs(saved("\n".join(lines)))
    monkeypatch.setattr("qsd.tables.table.MOST_CELLS", 100)
    with pytest.raises(LimitError, match="over 100 cells"):
        read_runs(saved("\n".join(lines)))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0.5,0.5\n0,1\n", None),
        ("A title\n0,5;0,5\n0;1\n", ("", "A title")),
        ("well,ill\n0.5,0.5\n0,1\n", ("well", "ill")),
        (",well,ill\nwell,0.5,0.5\nill,0,1\n", ("", "well", "ill")),
        ("well ill\nwell 0.5 0.5\nill 0 1\n", ("", "well", "ill")),
        (",0,1\n0,0.5,0.5\n1,0,1\n", ("", "0", "1")),
    ],
)
def test_a_matrix_with_or_without_labels(saved, text, names):
    table = read_table(saved(text), 1e9, None)
    assert table.cells[:, -2:].tolist() == [[0.5, 0.5], [0, 1]]
    assert table.names == names
    if names and len(names) == 3:
        labels, codes = table.labels(0)
        assert tuple(labels[i] for i in codes) == names[1:]


@given(st.lists(st.tuples(st.integers(0, 2**53), st.integers(0, 1)), min_size=1, max_size=30))
def test_what_is_written_is_plain_csv_and_reads_back(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    time, censored = np.array(rows).T
    write_counts(path, {"time": time, "censored": censored})
    assert path.read_text() == "time,censored\n" + "".join(f"{t},{c}\n" for t, c in rows)
    assert times_in(path) == rows


@given(st.lists(st.sampled_from([*'019.,;\t "\n\n\n#-e', "time", "x_C", "x_D", "gen", "NA"])))
def test_no_text_ends_in_a_traceback(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "noise.csv"
    path.write_text("".join(pieces))
    try:
        outcome = read_runs(path).sample.rows > 0
    except InputError as error:
        outcome = "noise.csv" in str(error)
    assert outcome

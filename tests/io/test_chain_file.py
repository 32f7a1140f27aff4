import numpy as np
import pytest
from scipy import io, sparse

import qsd

STEPS = np.array([[1, 0, 0], [0.25, 0.5, 0.25], [0, 0.125, 0.875]])
TIMES = [0, 12, 20]
PLAIN = "1,0,0\n0.25,0.5,0.25\n0,0.125,0.875\n"


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (PLAIN, None),
        (PLAIN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), None),
        ("# my chain\n" + PLAIN.replace(",", "  "), None),
        ("a,b,c\n" + PLAIN, "abc"),
        ("0,1,2\n" + PLAIN, "012"),
        (",0,1,2\n0,1,0,0\n1,0.25,0.5,0.25\n2,0,0.125,0.875\n", "012"),
        ("state,1,2,3\n1,1,0,0\n2,0.25,0.5,0.25\n3,0,0.125,0.875\n", "123"),
        ('"","V1","V2","V3"\n"1",1,0,0\n"2",0.25,0.5,0.25\n"3",0,0.125,0.875\n', "123"),
        ("a,1,0,0\nb,0.25,0.5,0.25\nc,0,0.125,0.875\n", "abc"),
        ("a,b,c,state\n1,0,0,a\n0.25,0.5,0.25,b\n0,0.125,0.875,c\n", "abc"),
        ("from,c,a,b\na,0,1,0\nb,0.25,0.25,0.5\nc,0.875,0,0.125\n", "abc"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_csv_as_people_save_it(tmp_path, text, labels, encoding):
    path = tmp_path / "chain.csv"
    path.write_bytes(text.encode(encoding))
    chain = qsd.load_chain(path)
    assert chain.mean_times == pytest.approx(TIMES)
    assert chain.labels == (labels and tuple(labels))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.npy", np.save),
        ("a.npz", lambda path, steps: np.savez(path, P=steps, sizes=np.arange(3))),
        *[
            (
                "a.npz",
                lambda path, steps, form=form: sparse.save_npz(
                    path, sparse.csr_array(steps).asformat(form)
                ),
            )
            for form in ("csr", "csc", "coo", "dia", "bsr")
        ],
        ("a.mtx", io.mmwrite),
        ("a.mtx", lambda path, steps: io.mmwrite(path, sparse.coo_array(steps))),
    ],
)
def test_binary_and_market_files(tmp_path, name, write):
    write(tmp_path / name, STEPS)
    assert qsd.load_chain(tmp_path / name).mean_times == pytest.approx(TIMES)


def test_symmetric_storage_from_windows(tmp_path):
    text = "%%MatrixMarket matrix coordinate real symmetric\n% note\n\n2 2 2\n1 1 0.25\n2 1 5D-1 \n"
    (tmp_path / "a.mtx").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    assert qsd.load_chain(tmp_path / "a.mtx", "substochastic").mean_times == pytest.approx([3, 2.5])


def test_rounded_decimals_are_accepted_and_show_in_the_error(tmp_path):
    (tmp_path / "a.csv").write_text("1,0,0\n0.333333,0.333333,0.333333\n0,0.5,0.5\n")
    chain = qsd.load_chain(tmp_path / "a.csv")
    assert 1e-6 < chain.rel_error < 1e-3
    assert chain.mean_times == pytest.approx([0, 5, 7], rel=chain.rel_error)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1,0\n0.5,0.499999\n", "Row 1"),
        ("1,0\n0.5,0.4\n", "Row 1"),
        ("1,0,0\n0.5,,0.4\n0,1,0\n", "Row 1"),
        ("NA,0,0\n0.2,0.5,0.3\n0,0.5,0.5\n", "line 1.*missing"),
        ("1,0,0,0\n0,1,0,0\n", "square"),
        (",b,a,Dead\na,.1,.8,.1\nb,.5,.3,.2\nlost,0,0,1\n", "labelled 'lost'"),
        ("", "no rows"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 3\n1 1 1\n", "not a whole"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 9999999999\n1 1 1\n", "too short"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1\n2 1 1x\n", "line 4"),
        ("PK\x03\x04 cut short", "damaged"),
    ],
)
def test_bad_files_are_explained(tmp_path, content, cause):
    (tmp_path / "a").write_text(content)
    with pytest.raises(qsd.InputError, match=cause):
        qsd.load_chain(tmp_path / "a")


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}], dtype=object))
    with pytest.raises(qsd.InputError, match="pickle"):
        qsd.load_chain(tmp_path / "a.npy")


def test_the_command(cli, tmp_path, pictures):
    path = tmp_path / "a.csv"
    path.write_text("lost,few,fixed\n1,0,0\n0.3,0.6,0.1\n0,0,1\n")
    report = cli("chain --json --start 1", path).json
    assert report["absorption"] == pytest.approx({"0": 0.75, "2": 0.25})
    assert (report["qsd"], report["unique"]) == ([0, 1, 0], True)
    assert 10 ** report["log10_tau"] == pytest.approx(10 ** report["log10_time_from_start"])
    run = cli("chain --start few --plot", tmp_path / "a.png", path)
    assert "mean 2.5000" in run.out
    assert "'fixed'" in run.out
    bars = pictures[0].axes[0].patches
    assert [bar.get_height() for bar in bars] == [0, 1, 0]
    assert [bar.get_center()[0] for bar in bars] == pytest.approx([0, 1, 2])
    assert cli("chain --start 7", path).status == cli("chain --kind generator", path).status == 2

"""Sweep files of release 0.1.0, which wrote `stored/sweep-1.csv`."""

import csv
import logging
import math
import zlib
from pathlib import Path

import pytest

import qsd
from qsd.sweeps import local
from qsd.sweeps.points import SweepPoint

SAMPLE = Path(__file__).parents[1] / "stored" / "sweep-1.csv"
# The sample's rows: TINY at K = 0.5, 1 and −1, then WRONG, then STRONG at K = 4, 8 and 12.
TINY = qsd.Model(qsd.Threshold(1, 0.5), w=0, R=2, u=0.1)  # E[τ] = exp(1.5 K)
WRONG = qsd.Model(qsd.Threshold(100, 0.12), w=0.5, R=5, u=1e-13)
STRONG = qsd.Model(qsd.Threshold(4, 0.3), w=0.5, R=3, u=0.2)


def rows(path):
    with open(path, encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def write(path, table):
    with open(path, "w", encoding="utf-8", newline="") as stream:
        writer = csv.DictWriter(stream, list(table[0]))
        writer.writeheader()
        writer.writerows(table)


def alter(path, index, *, sign=True, **cells):
    """Change a row; with `sign`, as if the first release had written it so."""
    table = rows(path)
    table[index] |= cells
    if sign:
        unsigned = ("message", "checksum", "format", "mine")
        text = ",".join(cell for name, cell in table[index].items() if name not in unsigned)
        table[index]["checksum"] = f"c{zlib.crc32(text.encode()):08x}"
    write(path, table)


@pytest.fixture
def path(tmp_path):
    """The sample, with a column of the user's."""
    write(tmp_path / "s.csv", [row | {"mine": f"a, {i}"} for i, row in enumerate(rows(SAMPLE))])
    return tmp_path / "s.csv"


def sweep(path, *Ks, model=TINY, **options):
    return qsd.sweep(model, {"K": Ks}, out=path, workers=1, **options)


def test_old_rows_are_solved_again_once_and_the_rest_stay_as_they_were(path):
    before = rows(path)
    result = sweep(path, 0.5, 1)
    assert (result.solved, result.reused, result.warnings) == (2, 0, ())
    assert rows(path)[:5] == before[2:]
    assert [(row["id"], row["mine"], row["format"]) for row in rows(path)[5:]] == [
        (row["id"], row["mine"], "qsd-sweep-2") for row in before[:2]
    ]
    assert sweep(path, 0.5, 1).reused == 2
    assert sweep(path, 4, model=STRONG).reused == 0


def test_the_truly_wrong_row_gives_way_to_the_truth(path, monkeypatch):
    truth = SweepPoint({}, math.log10(2.198e11), 5e-4, 1.0, 1.0, True, "lattice")
    monkeypatch.setattr(local, "solve_point", lambda *_: truth)
    result = sweep(path, 100, model=WRONG)
    assert result.points[0].tau == pytest.approx(2.198e11)
    (warning,) = result.warnings
    assert warning.startswith("At K = 100: The mean time is 2.20e11, but the file had 1.5152173e10")


@pytest.mark.parametrize(("change", "warned"), [(0.9e-3, False), (1.1e-3, True), (-1.1e-3, True)])
def test_only_a_change_beyond_the_errors_is_warned_of(path, change, warned):
    alter(path, 1, log10_tau=f"{(1.5 + change) / math.log(10):.15g}", rel_error="0.001")
    assert len(sweep(path, 1).warnings) == warned


@pytest.mark.parametrize(("cell", "warned"), [("0.6514", False), ("0.66", True), ("?", False)])
def test_a_spreadsheet_s_rounding_neither_raises_nor_hides_a_warning(path, cell, warned):
    alter(path, 1, log10_tau=cell, sign=False)
    result = sweep(path, 1)
    assert (result.solved, len(result.warnings)) == (1, warned)


def test_an_interruption_loses_neither_a_warning_nor_an_old_row(path, caplog):
    def stop(text):
        if text.startswith("1 of"):
            raise KeyboardInterrupt

    alter(path, 0, log10_tau="2")
    before = rows(path)
    with pytest.raises(KeyboardInterrupt):
        sweep(path, 0.5, 1, progress=stop)
    assert rows(path)[1:] == before[1:]
    path.write_bytes(path.read_text(encoding="utf-8").encode("cp1252", errors="replace"))
    result = sweep(path, 0.5, 1)
    assert (result.solved, result.reused) == (1, 1)
    (warning,) = result.warnings
    assert "At K = 0.5: The mean time is 2.117" in warning
    assert "had 100.0" in warning
    assert caplog.record_tuples == [("qsd", logging.WARNING, warning)] * 2  # once in each run


def test_an_old_number_that_cannot_be_solved_again_is_kept_but_not_used(path, monkeypatch):
    monkeypatch.setattr(local, "solve_point", lambda *_: SweepPoint(failure="Too large."))
    before = rows(path)
    result = sweep(path, 12, model=STRONG)
    assert (result.failed, result.reused) == (1, 0)
    assert math.isnan(result.points[0].tau)
    assert "At K = 12: The file keeps E[τ] = 30154.5" in result.warnings[0]
    assert rows(path) == before


def test_relabelling_an_old_row_does_not_make_it_new(path):
    alter(path, 1, format="qsd-sweep-2", sign=False)
    assert sweep(path, 1).reused == 0


@pytest.mark.parametrize("order", [1, -1])
def test_of_joined_files_the_new_row_is_reused(path, order):
    old = rows(path)
    sweep(path, 1)
    write(path, (old + rows(path))[::order])
    assert sweep(path, 1).reused == 1


def test_fit_warns_of_old_rows_until_it_has_solved_them_again(cli, path):
    write(path, rows(path)[4:])
    alter(path, 1, log10_tau="3")
    (warning, *_) = cli("fit --json --times", path).json["warnings"]
    assert "K = 4, 8, 12 were solved by qsd 0.1.0" in warning
    result = qsd.fit(STRONG, [4, 8], out=path, workers=1)
    assert 10 ** result.log10_tau[1] == pytest.approx(1354.707, rel=1e-5)
    assert result.warnings[0].startswith("At K = 8: The mean time is 1354.7")
    old, changed, *_ = cli("fit --json --times", path).json["warnings"]
    assert "K = 12 were solved" in old
    assert changed == result.warnings[0]

import csv
import re
from dataclasses import replace

import pytest

import qsd
from qsd.io.sweep_file import sweep_file
from qsd.sweeps.points import SweepPoint

PARAMETERS = qsd.preset("fig4").to_dict()
POINTS = {
    "m1": SweepPoint({}, 3.93446201184321, 1.5e-08, 219.122083, 493.708984, True, "quadrature"),
    "m2": SweepPoint({}, 759.335642759655, 2.25e-11, 1500.0, 0.0, False, "lattice"),
}


@pytest.fixture
def path(tmp_path):
    with sweep_file(tmp_path / "sweep.csv") as store:
        for key, point in POINTS.items():
            store.put(key, PARAMETERS, 1e-6, point)
    return tmp_path / "sweep.csv"


def stored(path):
    with sweep_file(path) as store:
        return {key: point for key in POINTS if (point := store.get(key))}


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: ("sep=;\n" + text.replace(",", ";").replace(".", ",")).encode(),
        lambda text: text.replace("1e-06", "1.00E-06").replace("\n", ",,\n,,,\n").encode(),
        lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text).rstrip().encode(),
    ],
)
def test_a_resaved_file_resumes(path, resave):
    path.write_bytes(resave(path.read_text()))
    assert stored(path) == POINTS


@pytest.mark.parametrize(("old", "new"), [("3.93446201184321", "3.93"), (",1000,", ",2000,")])
def test_a_rounded_or_edited_row_is_not_reused(path, old, new):
    path.write_text(path.read_text().replace(old, new, 1))
    assert list(stored(path)) == ["m2"]


def test_a_write_cut_short_anywhere_costs_only_its_own_row(path):
    whole = path.read_bytes()
    for end in range(whole.rindex(b"threshold"), len(whole) - 1):
        path.write_bytes(whole[:end])
        assert list(stored(path)) == ["m1"]
    with sweep_file(path) as store:
        store.put("m2", PARAMETERS, 1e-6, POINTS["m2"])
    assert path.read_bytes() == whole


def test_added_columns_are_kept_and_messages_stay_text(path):
    header, *lines = path.read_text().splitlines()
    path.write_text(f'note,{header}\n"odd, this",{lines[0]}\n,{lines[1]}\n')
    with sweep_file(path) as store:
        store.put("m3", PARAMETERS, 1e-6, SweepPoint(failure="=1+1"))
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [(row["note"], row["message"]) for row in rows] == [
        ("odd, this", ""),
        ("", ""),
        ("", "'=1+1"),
    ]
    assert stored(path) == POINTS


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: "K,time\n1,2\n", "not a sweep file"),
        (lambda text: "\x89PNG\0\0\n", "not a sweep file"),
        (lambda text: text.replace("qsd-sweep-2", "qsd-sweep-99"), "newer format"),
        (lambda text: text + "total,7\n", "Line 4"),
    ],
)
def test_other_files_are_refused_and_left_alone(path, damage, cause):
    path.write_text(damage(path.read_text()), encoding="utf-8")
    before = path.read_bytes()
    with pytest.raises(qsd.InputError, match=cause):
        stored(path)
    assert path.read_bytes() == before


def test_warnings_come_back_as_they_were_and_cannot_be_edited_away(path):
    point = replace(POINTS["m2"], warnings=('=1+1, "τ"; a|b', "Two\nlines \\ here. "))
    with sweep_file(path) as store:
        store.put("m2", PARAMETERS, 1e-6, point)
    assert stored(path)["m2"] == point
    text = path.read_text(encoding="utf-8")
    assert [row["message"][:1] for row in csv.DictReader(text.splitlines())] == ["", "["]
    path.write_text(text.replace("here", ""), encoding="utf-8")
    assert list(stored(path)) == ["m1"]


def test_two_sweeps_cannot_share_a_file_at_once(path):
    with sweep_file(path), pytest.raises(qsd.InputError, match="Another sweep"):
        stored(path)

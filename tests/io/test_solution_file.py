import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import qsd
from qsd.io.files import writing
from tests.oracles import REFERENCE
from tests.pictures import heat

MODEL = qsd.Model(qsd.Linear(8, 1), w=0.1, R=2, u=0.1)


@pytest.mark.parametrize(
    ("model", "start"),
    [(MODEL, None), (MODEL, (1, 2)), (MODEL, (40, 2)), (MODEL.replace(R=lambda N: 2), None)],
)
def test_a_solution_comes_back_whole(tmp_path, model, start):
    solution = qsd.solve(model, start=start)
    solution.save(tmp_path / "saved")
    loaded = qsd.load(tmp_path / "saved")
    assert repr(loaded) == repr(solution)
    assert (loaded.explain(), loaded.error_budget) == (solution.explain(), solution.error_budget)
    assert (loaded.log10_tau, loaded.mean, loaded.start) == (
        solution.log10_tau,
        solution.mean,
        start,
    )
    assert np.array_equal(loaded.sample(9, seed=1), solution.sample(9, seed=1))
    drawn, original = (heat(each.plot(Figure().add_subplot())) for each in (loaded, solution))
    assert all(map(np.array_equal, drawn, original))


def test_format_version_1_still_opens():
    loaded = qsd.load(Path(__file__).parents[1] / "stored" / "solution-1.npz")
    case = REFERENCE["2d_lin_K3_overshoot"]
    assert loaded.model == qsd.Model.from_dict(case["model"])
    assert loaded.log10_time_from_start == pytest.approx(case["log10_time_from_start"])
    assert loaded.mean == pytest.approx((case["mean_C"], case["mean_D"]))


def test_a_solution_of_the_first_release_says_to_solve_again_even_if_saved_anew(tmp_path):
    loaded = qsd.load(Path(__file__).parents[1] / "stored" / "solution-1.npz")
    loaded.save(tmp_path / "again")
    for solution in loaded, qsd.load(tmp_path / "again"):
        assert "should be solved again" in solution.warnings[0]
        assert solution.warnings[0] in repr(solution)
        assert solution.error_budget == {}


def test_other_files_are_refused(tmp_path):
    path = tmp_path / "a.npz"
    qsd.solve(MODEL).save(path)
    whole, arrays = path.read_bytes(), dict(np.load(path))
    future = json.dumps(json.loads(str(arrays["header"])) | {"format_version": 99})
    for change, cause in (
        ({"header": future}, "Upgrade"),
        ({"header": np.array([{}], dtype=object)}, "pickle"),
        ({"means": np.zeros(3)}, "damaged"),
    ):
        np.savez(path, **arrays | change)
        with pytest.raises(qsd.InputError, match=cause):
            qsd.load(path)
    for content in whole[: len(whole) // 2], b"", b"text":
        path.write_bytes(content)
        with pytest.raises(qsd.InputError, match="damaged"):
            qsd.load(path)


def test_an_interrupted_write_loses_nothing(tmp_path):
    def interrupted():
        with writing(tmp_path / "a") as stream:
            stream.write(b"new")
            raise KeyboardInterrupt

    (tmp_path / "a").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]

import json
import subprocess
import sys

import numpy as np
import pytest
import xarray

import qsd

# With K ≤ 1 and w = 0, E[τ] = exp((1 + r) K).
TINY = qsd.Model(qsd.Threshold(1, 0.5), w=0, R=2, u=0.1)


@pytest.fixture(scope="module")
def swept():
    return qsd.sweep(TINY, {"K": [1, 0.5, -1], "r": [0, 1]}, generations=2, start="qsd", workers=1)


def through_netcdf(dataset, folder):
    dataset.to_netcdf(folder / "a.nc")
    loaded = xarray.load_dataset(folder / "a.nc")
    assert loaded.identical(dataset)
    return loaded


def test_a_frame_has_a_row_for_each_point(swept):
    frame = swept.to_pandas()
    assert frame[["K", "r"]].to_numpy().tolist() == [[K, r] for K in (1, 0.5, -1) for r in (0, 1)]
    good = frame[frame.status == "ok"]
    tau = np.exp((1 + good.r) * good.K).to_numpy()
    assert good.tau.to_numpy() == pytest.approx(tau)
    assert good.p_alive.to_numpy() == pytest.approx((1 - 1 / tau) ** 2)
    assert (len(good), good.unique.all()) == (4, True)
    failed = frame.iloc[-1]
    assert failed[["tau", "mean_C", "p_alive", "unique"]].isna().all()
    assert "K must be above 0" in failed.failure
    fixed = ["baseline", "w", "R", "u", "rtol", "generations", "start"]
    assert failed[fixed].tolist() == ["threshold", 0, 2, 0.1, 1e-6, 2, "qsd"]


def test_a_dataset_has_a_dimension_for_each_parameter(swept, tmp_path):
    data = through_netcdf(swept.to_xarray(), tmp_path)
    assert data.tau.dims == ("K", "r")
    assert data.tau.sel(K=0.5).values == pytest.approx(np.exp([0.5, 1]))
    assert data.status.sel(r=1).values.tolist() == ["ok", "ok", "failed"]
    assert data.attrs.items() >= {"baseline": "threshold", "u": 0.1, "generations": 2}.items()
    assert not {"K", "r"} & data.attrs.keys()
    assert qsd.Model.from_dict(json.loads(data.attrs["model"])) == TINY


@pytest.mark.parametrize(
    ("changes", "varied", "fixed"),
    [
        ({}, "u_CD", {"u_DC": 0.05, "u": None}),
        ({"u_CD": 0.3}, "u", {"u_CD": None, "u_DC": None}),
        ({"payoffs": [[3, 0], [2, 1]]}, "DC", {"CC": 3, "CD": 0, "DD": 1, "DC": None, "R": None}),
        ({"R": lambda N: 2}, "u", {"R": "<function <lambda>>"}),
        ({"baseline": qsd.Tabulated([1.5, 0], N=[1, 3])}, "u", {"baseline": "table", "f": None}),
    ],
)
def test_the_fixed_parameters_are_those_that_the_points_have(tmp_path, changes, varied, fixed):
    data = qsd.sweep(TINY.replace(**changes), {varied: [0.2]}, workers=1).to_xarray()
    attrs = through_netcdf(data, tmp_path).attrs
    assert {name: attrs.get(name) for name in fixed} == fixed


def test_parameters_give_way_to_the_names_of_results(tmp_path):
    fixed = {"rtol": 3, "mode": 4, "mean_N": 5, "parameter_tau": 6, "β": 7, "beta": 8}
    process = qsd.Process(
        parameters={"tau": 1, **fixed}, start={"N": 2}, events={"N ->": "N / tau"}
    )
    result = qsd.sweep(process, {"tau": [2, 5]}, workers=1)
    data, frame = through_netcdf(result.to_xarray(), tmp_path), result.to_pandas()
    assert data.tau.sel(parameter_tau=5).item() == pytest.approx(5)
    names = [f"parameter_{name}" for name in list(fixed)[:4]]
    assert [data.attrs[name] for name in [*names, "beta_", "beta"]] == list(fixed.values())
    assert frame.loc[1, [*names, "β", "beta"]].tolist() == list(fixed.values())
    assert frame.loc[1, ["tau", "mean_N", "rtol"]].tolist() == pytest.approx([5, 1, 1e-6])


def test_a_fit_has_a_row_for_each_size():
    K = np.array([50.0, 100, 200, 400, 800])
    times = np.exp(0.1 * K) / np.sqrt(K)
    frame = qsd.fit_times(K, times).to_pandas()
    assert frame.K.tolist() == K.tolist()
    assert frame.tau.to_numpy() == pytest.approx(times)
    assert frame.log10_tau_fit.to_numpy() == pytest.approx(np.log10(times))
    assert (frame.attrs["c_fit"], frame.attrs["c_action"]) == (pytest.approx(0.1), None)
    frame = qsd.fit(qsd.preset("sis"), [10, 20], workers=1).to_pandas()
    assert frame[["N", "R0"]].to_numpy().tolist() == [[10, 2], [20, 2]]
    assert frame.attrs["c_action"] == pytest.approx(np.log(2) - 0.5)


@pytest.mark.parametrize("name", ["pandas", "xarray"])
def test_a_missing_library_is_named(swept, monkeypatch, name):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=rf'pip install "\.\[{name}\]"'):
        getattr(swept, f"to_{name}")()


def test_neither_library_loads_unasked():
    script = "import sys, qsd.api.frames, qsd.api.fit, qsd.api.sweep; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert not {b"pandas", b"xarray"} & set(loaded.stdout.split())

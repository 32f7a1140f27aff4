import numpy as np
import pytest
from matplotlib.figure import Figure

import qsd
from qsd.api.fit import fit, fit_times
from qsd.plots.sweep import plot_sweep
from tests.pictures import assert_fits, heat

AXES = {"w": (0.2, 0.1), "R": (2.0,), "K": (10.0, 1000.0, 100.0)}
VALUES = np.array([[[2, 200, 20]], [[1, 100, np.nan]]])


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_lines_run_along_the_longest_axis_in_order(ax):
    plot_sweep(AXES, VALUES, "mean_C", "auto", ax)
    assert (ax.get_xlabel(), ax.get_xscale()) == ("K", "log")
    assert [line.get_label() for line in ax.lines] == ["w = 0.1", "w = 0.2"]
    assert ax.lines[1].get_xydata().tolist() == [[10, 2], [100, 20], [1000, 200]]


def test_a_heat_map_leaves_failed_points_blank(ax):
    plot_sweep(AXES, VALUES, "mean_C", "heatmap", ax)
    assert ax.collections[0].get_array().tolist() == [[1, 2], [None, 20], [100, 200]]
    with pytest.raises(qsd.InputError, match="two parameters"):
        plot_sweep({"w": (0.1, 0.2)}, np.ones(2), "tau", "heatmap", ax)


def test_a_sweep_stays_within_its_values_and_names_the_rest(ax):
    axes = {"w": tuple(np.linspace(0, 1, 6)), "R": (2.0,), "u": (0.01, 0.1, 1.0)}
    plot_sweep(axes, np.arange(18.0).reshape(6, 1, 3), "tau", "heatmap", ax, {"K": 60.0})
    assert (ax.get_xlim(), ax.get_ylim(), ax.get_yscale()) == ((0, 1), (0.01, 1), "log")
    assert [heat(ax).at(*place) for place in [(0.09, 0.03), (0.11, 0.04), (0.99, 0.9)]] == [
        0,
        4,
        17,
    ]
    assert ax.get_title() == "K = 60, R = 2"
    lines = plot_sweep(axes, np.ones((6, 1, 3)), "tau", "lines", Figure().add_subplot())
    assert lines.get_xlim() == (0, 1)


def test_many_fixed_parameters_fit_over_the_axes():
    fixed = {f"parameter_{index}": 1 / 3 for index in range(9)}
    ax = plot_sweep(AXES, VALUES, "tau", "heatmap", None, fixed)
    assert_fits(ax.figure)
    assert ax.get_title().replace("\n", " ").count(" = 0.333333333333, ") == 9


def test_local_slopes_lie_on_the_tangents_of_the_law(ax):
    K = np.array([50.0, 100, 200, 400, 800])
    result = fit_times(K, np.exp(0.1 * K) / np.sqrt(K))
    inverse, slopes = result.plot_slope(ax).lines[0].get_xydata().T
    assert slopes == pytest.approx(0.1 - inverse / 2)
    with pytest.raises(qsd.InputError, match="no path"):
        result.plot_path(ax)


def test_the_path_ends_in_the_corner_of_its_picture(ax):
    model = qsd.Model(qsd.Threshold(K=300, r=0.3), w=0.5, R=3, u=0.2)
    fit(model, []).plot_path(ax, K=300)
    assert (ax.get_xlim()[0], ax.get_ylim()[0]) == (0, 0)
    assert ax.lines[0].get_xydata()[-1].tolist() == [0, 0]

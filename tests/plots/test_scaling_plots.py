import numpy as np
import pytest
from matplotlib.figure import Figure

import qsd
from qsd.api.fit import fit_times
from qsd.plots.sweep import plot_sweep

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


def test_local_slopes_lie_on_the_tangents_of_the_law(ax):
    K = np.array([50.0, 100, 200, 400, 800])
    result = fit_times(K, np.exp(0.1 * K) / np.sqrt(K))
    inverse, slopes = result.plot_slope(ax).lines[0].get_xydata().T
    assert slopes == pytest.approx(0.1 - inverse / 2)
    with pytest.raises(qsd.InputError, match="no path"):
        result.plot_path(ax)

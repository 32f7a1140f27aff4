from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy.stats import poisson

import qsd
from qsd.solver.distribution import Mixture
from qsd.truncation.listed import Listed
from tests.pictures import assert_fits, heat, line, mesh_of, rendered

# With K ≤ 1 and w = 0 a solve is immediate. The tests put their own laws in its place.
SOLVED = qsd.solve(qsd.Model(qsd.Threshold(1, 0.5), w=0, R=2, u=0.1))


def poissons(*parts):
    """A solution that is a mixture of pairs of Poisson counts: (weight, mean of C, mean of D)."""
    weights, *means = np.transpose(parts).astype(float)
    return replace(SOLVED, _distribution=Mixture(np.log(weights), np.array(means)))


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


@pytest.mark.parametrize("counts", ["CD", "DC"])
def test_a_single_hill_has_its_probabilities_on_a_linear_scale(ax, counts):
    means = {"C": 30, "D": 90}
    across, up = (means[name] for name in counts)
    poissons((1, 30, 90)).plot(ax, counts=list(counts))
    cells, norm = heat(ax), mesh_of(ax).norm
    exact = np.outer(
        poisson.pmf(cells.up[1:] - 0.5, up), poisson.pmf(cells.across[1:] - 0.5, across)
    )
    assert cells.values == pytest.approx(exact, rel=1e-9)
    assert cells.values.sum() > 0.999
    assert norm([0, exact.max() / 2, exact.max()]).tolist() == pytest.approx([0, 0.5, 1])
    assert line(ax, "QSD mean")[0] == pytest.approx([across, up])


@pytest.mark.parametrize(("share", "size"), [(0.05, 300), (0.9, 30_000)])
def test_a_spike_on_an_axis_and_the_bulk_both_show(ax, share, size):
    poissons((share, 0, 20), (1 - share, size, size / 2)).plot(ax)
    cells, mesh = heat(ax), mesh_of(ax)
    peak = share * poisson.pmf(20, 20)
    assert cells.at(0, 20) == mesh.norm.vmax == pytest.approx(peak)
    assert cells.at(1, 20) < 1e-30
    assert isinstance(mesh.norm, LogNorm)
    assert mesh.norm(cells.at(size + size**0.5, size / 2)) > 0.1
    bar = mesh.colorbar
    assert (bar.ax.get_yscale(), bar.extend) == ("log", "min")
    assert bar.ax.get_ylim() == pytest.approx((mesh.norm.vmin, peak))
    (note,) = ax.child_axes[0].texts
    assert note.get_text() == f"{share} at 0 (cut off)"


def test_the_frame_does_not_cover_a_spike(ax):
    poissons((0.5, 0, 1500), (0.5, 1500, 500)).plot(ax)
    pixels = rendered(ax.figure)
    x, y = ax.transData.transform((0, 1500)).astype(int)
    brightest = np.abs(pixels[y, x - 6 : x + 2] - mesh_of(ax).get_cmap()(1.0)).max(axis=1) < 0.1
    assert brightest.sum() >= 2


def test_wide_cells_of_listed_states_lose_none(ax):
    states, weights = np.array([[0, 1, 777, 4001], [5, 3000, 1234, 0]]), [0.4, 0.3, 0.2, 0.1]
    replace(SOLVED, _distribution=Listed(states, np.log(weights))).plot(ax)
    across, up, values = heat(ax)
    widths = (np.diff(np.maximum(edges, -0.5)) for edges in (up, across))
    masses = heat(ax)._replace(values=values * np.outer(*widths))
    assert masses.at(*states) == pytest.approx(weights)
    assert max(values.shape) < 400


def test_a_solved_spike_leaves_the_bulk_in_colour(ax):
    solution = qsd.solve(qsd.Model(qsd.Threshold(200, -0.02), w=0.05, R=3, u=0.02), rtol=1e-2)
    solution.plot(ax)
    values, norm = heat(ax).values, mesh_of(ax).norm
    assert values[np.ma.filled(norm(values) > 0.2, False)].sum() > 0.9
    assert norm.vmax == pytest.approx(solution.probability(0, np.arange(30)).max())


@pytest.mark.parametrize("layout", ["constrained", "tight", "none"])
def test_the_bar_and_its_label_stay_in_the_place_of_the_axes(layout):
    figure = Figure((11, 5), layout=layout)
    left, right = figure.subplots(1, 2)
    for ax in left, right:
        poissons((1, 30, 90)).plot(ax)
        mesh_of(ax).colorbar.ax.yaxis.set_major_formatter("{x:.12f}")
    assert_fits(figure)
    for ax in left, right:
        label = mesh_of(ax).colorbar.ax.yaxis.label.get_window_extent()
        assert label.x1 <= ax.get_position(original=True).x1 * figure.bbox.width + 1


def test_the_default_picture_fits_in_a_large_font():
    with pyplot.rc_context({"font.size": 16}):
        figure = poissons((1, 30, 90)).plot().figure
        assert_fits(figure)
    pyplot.close(figure)

"""What a picture shows, read back from its artists."""

from typing import NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import QuadMesh


class Heat(NamedTuple):
    across: np.ndarray
    up: np.ndarray
    values: np.ndarray

    def at(self, x, y):
        return self.values[np.searchsorted(self.up, y) - 1, np.searchsorted(self.across, x) - 1]


def mesh_of(ax):
    (mesh,) = (artist for artist in ax.collections if isinstance(artist, QuadMesh))
    return mesh


def heat(ax):
    """The edges and the values of a heat map."""
    corners, values = mesh_of(ax).get_coordinates(), mesh_of(ax).get_array()
    return Heat(*map(np.asarray, (corners[0, :, 0], corners[:, 0, 1], values)))


def line(ax, label):
    """The points of the one line with this label."""
    (found,) = (each for each in ax.lines if each.get_label() == label)
    return found.get_xydata()


def rendered(figure):
    """The pixels, as RGBA from 0 to 1 with the lowest row first."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[::-1] / 255


def assert_fits(figure):
    """Nothing that is drawn reaches past the figure."""
    rendered(figure)
    drawn = figure.get_tightbbox()
    assert (drawn.min >= 0).all(), drawn
    assert (drawn.max <= figure.get_size_inches()).all(), drawn

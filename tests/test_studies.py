import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

STUDIES = Path(__file__).parents[1] / "studies"


@pytest.mark.slow
def test_one_command_draws_every_figure(tmp_path):
    subprocess.run([sys.executable, STUDIES / "figures", "--quick", "--out", tmp_path], check=True)
    documented = {path.name for path in (STUDIES.parent / "docs" / "figures").glob("*.png")}
    assert {path.name for path in tmp_path.glob("*.png")} == documented
    for path in tmp_path.glob("*.png"):
        inked = imread(path)[..., :3].min(axis=2) < 0.5
        # Something is drawn in each half, and no label runs off an edge.
        assert all(half.mean() > 0.005 for half in np.array_split(inked, 2, axis=1)), path.name
        assert not np.r_[inked[0], inked[-1], inked[:, 0], inked[:, -1]].any(), path.name
    assert "| (5806, 13890) | (5806." in (tmp_path / "captions.md").read_text(encoding="utf-8")
    assert len((tmp_path / "lifetimes.md").read_text(encoding="utf-8").splitlines()) == 17

import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

STUDIES = Path(__file__).parents[1] / "studies"


@pytest.mark.slow
def test_one_command_draws_every_figure(tmp_path):
    subprocess.run([sys.executable, STUDIES / "figures", "--quick", "--out", tmp_path], check=True)
    documented = {path.name for path in (STUDIES.parent / "docs" / "figures").glob("*.png")}
    assert {path.name for path in tmp_path.glob("*.png")} == documented
    assert all(imread(path).std() > 0.05 for path in tmp_path.glob("*.png"))
    assert "| (5806, 13890) | (5806." in (tmp_path / "captions.md").read_text(encoding="utf-8")
    assert len((tmp_path / "lifetimes.md").read_text(encoding="utf-8").splitlines()) == 17

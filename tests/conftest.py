import json
import os
import signal
from typing import NamedTuple

import matplotlib
import pytest
import scipy.linalg  # noqa: F401  (loads its BLAS)
from hypothesis import settings
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from qsd.cli.main import main
from tests.pictures import assert_fits

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
# A shell's background job ignores Ctrl-C, and the tests that press it would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Workers share the cores. BLAS threads that wait for one make dense oracles ten times slower.
if workers := os.environ.get("PYTEST_XDIST_WORKER_COUNT"):
    threadpool_limits(max(1, (os.cpu_count() or 1) // int(workers)))


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not strict JSON")

        return json.loads(self.out, parse_constant=refuse)


@pytest.fixture
def cli(capsys):
    """Run the command line in this process: cli("solve --preset fig4 --out", path)."""

    def run(words, *more):
        with pytest.raises(SystemExit) as stop:
            main([*words.split(), *map(str, more)])
        return Run(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def pictures(monkeypatch):
    """The figures that are saved from now on. Each must have all its labels within its bounds."""
    saved, save = [], Figure.savefig

    def record(figure, *arguments, **options):
        save(figure, *arguments, **options)
        saved.append(figure)

    monkeypatch.setattr(Figure, "savefig", record)
    yield saved
    for figure in saved:
        assert_fits(figure)

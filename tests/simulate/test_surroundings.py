"""The simulator on a machine with a damaged cache of compiled code, or a limit on its cores."""

import numba
import pytest

from simulate.kernels.machine import compiled
from simulate.workers import WorkerPool


def cache_hits():
    """Compile and call a function as a new process would."""

    @compiled
    def double(x):
        return 2 * x

    assert double(21) == 42
    return double.stats.cache_hits.total()


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert cache_hits() == 0
    return tmp_path


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("length", [0, 60])
def test_a_truncated_file_is_replaced(cache, pattern, length):
    (path,) = cache.rglob(pattern)
    path.write_bytes(path.read_bytes()[:length])
    assert [cache_hits(), cache_hits()] == [0, 1]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_file_that_cannot_be_read_or_written_is_done_without(cache, pattern):
    (path,) = cache.rglob(pattern)
    path.unlink()
    path.mkdir()  # permissions would not stop root
    assert [cache_hits(), cache_hits()] == [0, 0]


def test_there_is_a_worker_for_each_core_that_loky_allows(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # which it weighs with any cgroup's quota
    assert WorkerPool(None, None).workers == 1

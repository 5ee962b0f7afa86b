import os
import resource
import subprocess
import sys

import pytest

PROGRAM = """
from ringrfi.kernels.jit import kernel

@kernel
def double(value):
    return 2 * value

@kernel
def halve(value):
    return value // 2

assert (double(21), halve(42)) == (42, 21)
print(sum(len(each.stats.cache_hits) for each in (double, halve)))
"""


@pytest.fixture
def cache_hits(tmp_path):
    """Runs two kernels in a new process, and gives how many of them came from the cache."""
    (tmp_path / "kernels.py").write_text(PROGRAM)
    folders = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "TMPDIR": str(tmp_path)}

    def run(limit=None, **environment):
        return int(
            subprocess.check_output(
                [sys.executable, tmp_path / "kernels.py"],
                env=os.environ | folders | environment,
                preexec_fn=limit,
            )
        )

    return run


def files(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


def test_a_damaged_cache_heals_and_each_processor_has_its_own(cache_hits, tmp_path):
    assert cache_hits() == 0
    emptied, holed = files(tmp_path / "cache")
    emptied.write_bytes(b"")
    with holed.open("r+b") as file:
        file.seek(1024)
        file.write(bytes(1024))
    assert [cache_hits(), cache_hits()] == [0, 2]
    assert cache_hits(NUMBA_CPU_NAME="generic") == 0
    assert len({path.parent for path in files(tmp_path / "cache")}) == 2


def test_a_full_disk_costs_only_time(cache_hits, tmp_path):
    assert cache_hits(lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))) == 0
    assert files(tmp_path) == [tmp_path / "kernels.py"]

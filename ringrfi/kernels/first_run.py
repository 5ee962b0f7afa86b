"""What the program does when it has to compile: it says so, and sets its spare cores to work.

A rehearsal is a call that reaches the kernels which are about to be needed. Other processes
find them by it, and compile them into the cache: see `ringrfi.kernels.rehearsal`.
"""

import atexit
import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable

from ringrfi.base.shipped import child_environment

Rehearsal = Callable[[], object]

NOTICE = "Compiling kernels for this processor. Only a first run has to wait for this."
_MOST_HELPERS = 3  # more would find nothing left while the largest kernel compiles
_HELPER_PROGRAM = "from ringrfi.kernels.rehearsal import serve; serve()"

_enabled = _compiled = False
_expected: Rehearsal | None = None
_helpers: list["Helper"] = []


def enable() -> None:
    """For the `ringrfi` program. As a library we print nothing, and start no process."""
    global _enabled
    _enabled = True


def expect(rehearsal: Rehearsal) -> None:
    """Note what is about to run. It costs nothing unless a kernel turns out not to be cached."""
    global _expected
    _expected = rehearsal


def has_compiled() -> bool:
    return _compiled


def on_cache_miss(*, can_cache: bool) -> None:
    """numba's lock lets only one thread in here at a time."""
    global _compiled, _expected
    is_first, _compiled = not _compiled, True
    if not _enabled:
        return
    if is_first and sys.stderr:
        with contextlib.suppress(OSError):
            print(NOTICE, file=sys.stderr, flush=True)
    if _expected and can_cache and all(each.process.poll() is not None for each in _helpers):
        rehearsal, _expected = _expected, None
        for _ in range(min(len(os.sched_getaffinity(0)) - 1, _MOST_HELPERS)):
            with contextlib.suppress(OSError):
                # This process starts at the first kernel, so they meet in the middle.
                _helpers.append(Helper(rehearsal, from_last=True))
                atexit.register(_helpers[-1].end)


class Helper:
    """A process that compiles a rehearsal's kernels, on the cores that its parent may use."""

    def __init__(self, rehearsal: Rehearsal, *, from_last: bool) -> None:
        theirs, ours = os.pipe()
        self._pipe = os.fdopen(ours, "wb", buffering=0)  # it ends when this closes
        with os.fdopen(theirs, "rb") as orders:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", _HELPER_PROGRAM],
                stdin=orders,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,  # its parent will meet any real fault, and report it
                env=child_environment() | {"OPENBLAS_NUM_THREADS": "1"},
            )
        self._pipe.write(pickle.dumps((rehearsal, from_last)))

    def end(self) -> None:
        self.process.kill()
        self.process.wait()
        self._pipe.close()

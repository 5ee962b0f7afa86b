"""A worker process: it runs the calls that its coordinator sends, one at a time.

Every call carries all that it needs, so a fresh worker can redo the share of one that died.
"""

import ctypes
import os
import signal
import sys
from collections.abc import Sequence
from functools import cache
from multiprocessing.connection import Connection

from ringrfi.base.arrays import Array
from ringrfi.rings.mapping import BlockAddress, Memory

_PR_SET_PDEATHSIG = 1
_PAGE_BYTES = 4096


@cache
def _mapped(memory: Memory) -> Sequence[Array]:
    return memory.map_buffers()


def block_view(ring: BlockAddress, number: int) -> Array:
    """A block as [beam, time, channel]. The ring is mapped on first use, and stays mapped."""
    return ring.block(number, _mapped)


def touch(ring: BlockAddress, beams: slice, rows: slice = slice(None)) -> None:
    """Take the page faults of this worker's share now, so that no block pays for them."""
    for number in range(ring.layout.capacity):
        for beam in block_view(ring, number)[beams, rows]:
            beam.reshape(-1)[::_PAGE_BYTES].sum()


def touch_all(memories: Sequence[Memory]) -> None:
    """The like, where it is not yet known which pages will be this worker's."""
    for memory in memories:
        for buffer in _mapped(memory):
            buffer[::_PAGE_BYTES].sum()


def cpu_target() -> str:
    from ringrfi.kernels.cache import cpu_name

    return cpu_name()


def release_rings() -> None:
    """Unmap every ring: the memory of a removed one is freed only when all have let go."""
    _mapped.cache_clear()


def end_with_parent(parent_pid: int, how: signal.Signals = signal.SIGKILL) -> None:
    """Have the kernel end this process when its parent dies, however that happens."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(how))
    if os.getppid() != parent_pid:
        os._exit(1)


def serve() -> None:
    descriptor, core, parent_pid = map(int, sys.argv[1:])
    end_with_parent(parent_pid)
    os.sched_setaffinity(0, {core})
    connection = Connection(descriptor)
    try:
        while True:
            call = connection.recv()
            try:
                reply = (True, call())
            except Exception as error:
                reply = (False, f"{type(error).__name__}: {error}")
            connection.send(reply)
    except (EOFError, OSError):
        return

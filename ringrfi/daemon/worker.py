"""A worker process: it runs the calls that its coordinator sends, one at a time.

Every call carries all that it needs, so a fresh worker can redo the share of one that died.
"""

import ctypes
import os
import signal
import sys
from multiprocessing.connection import Connection

from ringrfi.arrays import Array
from ringrfi.rings.mapping import RingAddress

_PR_SET_PDEATHSIG = 1
_PAGE_BYTES = 4096

_mappings: dict[RingAddress, Array] = {}


def block_view(ring: RingAddress, number: int) -> Array:
    """A block as [beam, time, channel]. The ring is mapped on first use, and stays mapped."""
    if ring not in _mappings:
        _mappings[ring] = ring.map()
    return ring.layout.block_view(_mappings[ring], number)


def touch(ring: RingAddress, beams: slice, rows: slice = slice(None)) -> None:
    """Take the page faults of this worker's share now, so that no block pays for them."""
    for number in range(ring.layout.capacity):
        for beam in block_view(ring, number)[beams, rows]:
            beam.reshape(-1)[::_PAGE_BYTES].sum()


def cpu_target() -> str:
    from ringrfi.kernel_cache import cpu_name

    return cpu_name()


def release_rings() -> None:
    """Unmap every ring: the memory of a removed one is freed only when all have let go."""
    _mappings.clear()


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

"""libpsrdada through ctypes: loading it, and one of its rings of buffers."""

import ctypes
import ctypes.util
from ctypes import POINTER, c_int, c_int64, c_uint8, c_uint64, c_void_p
from functools import cache
from typing import Any

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.errors import RingError, RingNotFoundError
from ringrfi.rings.psrdada.ledger import TRANSFERS, Ledger

NAME = "libpsrdada.so"

# From ipcbuf.h and ipcbuf.c.
_WRITE, _SODACK, _READER_CONN = 0, 0, 4
_DISCON, _WRITING, _WCHANGE, _READER, _READING = 0, 3, 4, 5, 6
_KEY_STEP = 0x10000  # from a ring's key to that of its locks

_GETPID, _GETVAL, _SETVAL = 11, 12, 16
_libc = ctypes.CDLL(None)


class _Ipcbuf(ctypes.Structure):
    """Only its start. The library has no call that says who holds a lock."""

    _fields_ = (
        ("state", c_int),
        ("syncid", c_int),
        ("semid_connect", c_int),
        ("semid_data", POINTER(c_int)),
        ("shmid", POINTER(c_int)),
        ("sync", POINTER(Ledger)),
    )


class _Hdu(ctypes.Structure):
    """Likewise."""

    _fields_ = (("log", c_void_p), ("data", POINTER(_Ipcbuf)), ("header", POINTER(_Ipcbuf)))


_HDU, _SIZE_OUT = POINTER(_Hdu), POINTER(c_uint64)
# Each function's result, and its arguments after the first.
_HDU_CALLS: dict[str, tuple[Any, ...]] = {
    "create": (_HDU,),
    "set_key": (None, c_int),
    "connect": (c_int,),
    "destroy": (None,),
    "db_addresses": (POINTER(c_void_p), _SIZE_OUT, _SIZE_OUT),
    "hb_addresses": (POINTER(c_void_p), _SIZE_OUT, _SIZE_OUT),
}
_IPCBUF_CALLS: dict[str, tuple[Any, ...]] = {
    **dict.fromkeys(("lock_read", "unlock_read", "lock_write", "unlock_write"), (c_int,)),
    **dict.fromkeys(("mark_cleared", "sod", "eod", "enable_eod"), (c_int,)),
    **dict.fromkeys(("get_nreaders", "get_device"), (c_int,)),
    **dict.fromkeys(("get_write_count", "get_read_count"), (c_int64,)),
    **{
        f"get_{name}_iread": (c_int64, c_int)
        for name in ("nfull", "nclear", "sodack", "eodack", "read_count")
    },
    "get_next_read": (c_void_p, _SIZE_OUT),
    "get_next_write": (c_void_p,),
    "mark_filled": (c_int, c_uint64),
    "enable_sod": (c_int, c_uint64, c_uint64),
}


@cache
def load(path: str | None) -> Any:
    """By default, from wherever the system's loader finds it."""
    try:
        try:
            library = ctypes.CDLL(path or NAME)
        except OSError:  # without the development files, only a versioned name is installed
            if path or not (versioned := ctypes.util.find_library("psrdada")):
                raise
            library = ctypes.CDLL(versioned)
        for prefix, calls in (("dada_hdu", _HDU_CALLS), ("ipcbuf", _IPCBUF_CALLS)):
            for name, (result, *arguments) in calls.items():
                function = getattr(library, f"{prefix}_{name}")
                function.restype, function.argtypes = result, [c_void_p, *arguments]
    except (OSError, AttributeError) as error:
        raise RingError(
            f"cannot load PSRDADA's library, {NAME}: {error}. Give its path as "
            "stripe.psrdada.library, or add its folder to LD_LIBRARY_PATH"
        ) from None
    return library


def exists(key: int) -> bool:
    """Whether dada_db has made a ring. The library prints errors, or worse, if it has not."""
    for each in (key, key + 1):
        locks = _libc.semget(c_int(each + _KEY_STEP), 0, 0)
        if _libc.shmget(c_int(each), ctypes.c_size_t(0), 0) < 0 or locks < 0:
            return False
        if _libc.semctl(locks, _WRITE, _GETVAL) <= 0 and _libc.semctl(locks, _WRITE, _GETPID) <= 0:
            return False  # its lock is neither free nor held, so dada_db is still at work
    return True


class Block:
    """What PSRDADA calls a block: the ring of buffers for either data or headers."""

    def __init__(self, library: Any, name: str, ipcbuf: Any, addresses: list[int], size: int):
        self._library, self._name, self._ipcbuf = library, name, ipcbuf
        self.addresses, self.buffer_bytes = addresses, size
        self.identifier: int = ipcbuf.contents.syncid
        self.ledger: Ledger = ipcbuf.contents.sync.contents
        self.slots = range(self.call("get_nreaders"))

    def call(self, name: str, *arguments: Any) -> int:
        result = getattr(self._library, f"ipcbuf_{name}")(self._ipcbuf, *arguments)
        if result is None or result < 0:
            if self.removed:
                raise RingNotFoundError(f"{self._name} was destroyed")
            raise RingError(f"{self._name}: ipcbuf_{name} failed")
        return result

    def buffer(self, position: int) -> Array:
        raw = (c_uint8 * self.buffer_bytes).from_address(self.addresses[position])
        return np.ctypeslib.as_array(raw)

    def next_read(self) -> tuple[int, int, int]:
        """The next full buffer's position, and the offset and size of its data."""
        size = c_uint64()
        address = self.call("get_next_read", ctypes.byref(size))
        position = self.call("get_read_count") % len(self.addresses)
        return position, address - self.addresses[position], size.value

    # Since its commit bf75686, the library's locks take every unlock for a transfer's end, and
    # every death for its middle. These two tell it the truth, and leave that for any successor.

    def set_reading(self, slot: int, within_transfer: bool) -> None:
        self._ipcbuf.contents.state = _READING if within_transfer else _READER
        self.ledger.reader_state[slot] = _READING if within_transfer else _DISCON

    def set_writing(self, within_transfer: bool) -> None:
        self._ipcbuf.contents.state = _WRITING if within_transfer else _WCHANGE
        self.ledger.writer_state = _WRITING if within_transfer else _DISCON

    def starts_to_come(self, slot: int) -> int:
        """Starts of data that a reader has not acknowledged. A writer waits while there are 8."""
        return TRANSFERS - self.call("get_sodack_iread", slot)

    def ends_to_come(self, slot: int) -> int:
        return TRANSFERS - self.call("get_eodack_iread", slot)

    def acknowledge_starts(self, slot: int) -> None:
        _libc.semctl(self._ipcbuf.contents.semid_data[slot], _SODACK, _SETVAL, TRANSFERS)

    @property
    def has_known_ledger(self) -> bool:
        found = self.ledger.buffers, self.ledger.buffer_bytes, self.ledger.readers
        return found == (len(self.addresses), self.buffer_bytes, len(self.slots))

    @property
    def removed(self) -> bool:
        return bool(_libc.semctl(self._ipcbuf.contents.semid_connect, _WRITE, _GETVAL) < 0)

    @property
    def on_gpu(self) -> bool:
        return bool(self._library.ipcbuf_get_device(self._ipcbuf) >= 0)

    def writer_pid(self) -> int | None:
        return _holder(self._ipcbuf.contents.semid_connect, _WRITE)

    def reader_pid(self, slot: int) -> int | None:
        return _holder(self._ipcbuf.contents.semid_data[slot], _READER_CONN)


class Connection:
    """A ring's data and header blocks. No view of a buffer may be used after `close`."""

    def __init__(self, path: str | None, key: int) -> None:
        self.name = f"PSRDADA ring {key:x}"
        self._library = library = load(path)
        absent = RingNotFoundError(f"{self.name}, which dada_db -k {key:x} makes")
        if not exists(key):
            raise absent
        self._hdu = hdu = library.dada_hdu_create(None)
        library.dada_hdu_set_key(hdu, key)
        if library.dada_hdu_connect(hdu) < 0:
            library.dada_hdu_destroy(hdu)
            if not exists(key):
                raise absent
            raise RingError(
                f"cannot connect to {self.name}: it is damaged, or was made by another version of "
                f"PSRDADA than this {NAME}"
            )
        self.data = self._block(hdu.contents.data, library.dada_hdu_db_addresses)
        self.header = self._block(hdu.contents.header, library.dada_hdu_hb_addresses)
        if not self.data.has_known_ledger:
            self.close()
            raise RingError(
                f"this {NAME} keeps its counts otherwise than PSRDADA 1.0.0 and 1.1.0 do, so "
                f"{self.name} cannot be used safely"
            )

    def close(self) -> None:
        self._library.dada_hdu_destroy(self._hdu)

    def _block(self, ipcbuf: Any, get_addresses: Any) -> Block:
        count, size = c_uint64(), c_uint64()
        addresses = get_addresses(self._hdu, ctypes.byref(count), ctypes.byref(size))
        return Block(self._library, self.name, ipcbuf, addresses[: count.value], size.value)


def _holder(semaphores: int, number: int) -> int | None:
    """The pid that holds a lock. It is 0 for a process in another container."""
    while True:
        pid = _libc.semctl(semaphores, number, _GETPID)
        if _libc.semctl(semaphores, number, _GETVAL):
            return None
        if pid == _libc.semctl(semaphores, number, _GETPID):
            return int(pid)

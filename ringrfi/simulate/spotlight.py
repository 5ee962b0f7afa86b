"""Plays SPOTLIGHT's correlator: writes its header and TELRing step for step, quirks included."""

import contextlib
import secrets
from typing import Self

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.config.schema import Permissions, Spotlight
from ringrfi.errors import RingError, RingNotFoundError
from ringrfi.rings.header import fence
from ringrfi.rings.model import Observation, RingLayout
from ringrfi.rings.spotlight import tel
from ringrfi.rings.spotlight.beam_header import BeamHeader, pack_header
from ringrfi.rings.spotlight.frb import local_midnight_s, lock_writer, put_time
from ringrfi.rings.spotlight.sysv import Segment, open_sized
from ringrfi.rings.spotlight.tel import FLAG, GOOD_DATA, MARKED, SEQUENCE, UNINITIALISED

_MARK_COUNT, _REFERENCE_TIME = 4, 24
_RECORD_TIME, _ITERATION = 32, 64
_STAGING = tel.SLOTS


class TelWriter:
    """Used as a RingWriter is: begin, then claim and commit."""

    def __init__(
        self, keys: Spotlight, layout: RingLayout, permissions: Permissions, year: int = 2025
    ) -> None:
        self.name = f"TELRing (key {keys.tel_key})"
        self.layout = layout
        self._keys, self._year = keys, year
        self._access = (permissions.mode, permissions.group)
        self._slot_bytes = layout.data_bytes // tel.SLOTS
        self._stamp_error_ns = 0
        for key, what in ((keys.tel_key, "TELRing"), (keys.header_key, "the beam header")):
            with contextlib.suppress(RingNotFoundError):
                if Segment(key, what).may_have_writer:
                    raise RingError(
                        f"{what} (key {key}) may have a live correlator: something is attached "
                        "to it that can write, or that only root can look into"
                    )
        self._lock = lock_writer(keys.tel_key, "TELRing")

    def begin(self, observation: Observation) -> None:
        """Start, or start again: in the same segment, if that is large enough."""
        size_bytes = tel.DATA_OFFSET + 4096 * ((9 * self._slot_bytes + 64) // 4096 + 1)
        key = self._keys.tel_key
        self._ring = ring = open_sized(key, "TELRing", size_bytes, self._access, or_larger=True)
        self._observation, self._blocks, self._index = observation, 0, 0
        self.describe(observation)
        ring.put("II", tel.ACQUISITION_FLAG, UNINITIALISED | MARKED, 1)
        ring.put("Q", tel.WRITER_ADDRESS, secrets.randbits(35) << 12)
        for slot in range(_STAGING + 1):
            self._put(slot, FLAG, UNINITIALISED | MARKED)
            self._put(slot, SEQUENCE, 0)
            self._put(slot, tel.BEGIN, (tel.DATA_OFFSET + slot * self._slot_bytes) % 2**32)
        ring.put("i", tel.RECORD_INDEX, 0)
        ring.put("q", _REFERENCE_TIME, local_midnight_s(observation.start_ns))
        ring.put("I", tel.ACQUISITION_FLAG, MARKED)

    def describe(self, observation: Observation) -> None:
        """Rewrite the header, and carry on."""
        axes = observation.axes(self.layout.channels)
        described = BeamHeader(axes, self.layout.beams, source=observation.source)
        raw = np.frombuffer(pack_header(described, self._year), np.uint8)
        open_sized(self._keys.header_key, "the beam header", len(raw), self._access).data[:] = raw

    def skip(self, blocks: int) -> None:
        """Let time pass without a block, as a correlator that drops some does."""
        self._index += blocks

    def spoil_stamp(self, error_ns: int) -> None:
        """Stamp the next block late, or early."""
        self._stamp_error_ns = error_ns

    def claim(self) -> Array:
        return self._slot(self._ring.get("i", tel.RECORD_INDEX))

    def commit(self, *, good: bool = True) -> None:
        ring, slot = self._ring, self._ring.get("i", tel.RECORD_INDEX)
        ring.put("II", tel.ACQUISITION_FLAG, MARKED, ring.get("I", _MARK_COUNT) + 1)
        self._stamp(slot)
        fence()
        if self._blocks == 0:
            self._put(0, FLAG, GOOD_DATA * good)  # only the first block is readable at once
        else:
            self._put(slot, FLAG, self._flag(slot) | GOOD_DATA * good | tel.TIME_ERROR)
            self._put(slot, SEQUENCE, self._blocks - 1)
            self._put(slot - 1, FLAG, self._flag(slot - 1) & ~MARKED)
        if slot == _STAGING:
            self._put(0, FLAG, self._flag(slot))
            fence()
            self._slot(0)[:] = self._slot(slot)
            self._put(0, SEQUENCE, self._blocks - 1)
            self._stamp(0)
        following = slot % _STAGING + 1
        ring.put("i", tel.RECORD_INDEX, following)
        if self._blocks:
            self._put(following, FLAG, MARKED)
        fence()
        ring.put("I", tel.ACQUISITION_FLAG, 0)
        self._blocks += 1
        self._index += 1
        self._stamp_error_ns = 0

    def close(self) -> None:
        vars(self).pop("_ring", None)  # detaches
        self._lock.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _slot(self, slot: int) -> Array:
        data = self._ring.data[tel.DATA_OFFSET + slot * self._slot_bytes :][: self._slot_bytes]
        return data.view(self.layout.dtype).reshape(self.layout.block_shape)

    def _stamp(self, slot: int) -> None:
        ring, record = self._ring, tel.record_offset(slot)
        time_ns = (
            self._observation.time_ns(self._index * self.layout.samples) + self._stamp_error_ns
        )
        put_time(ring, record + tel.GPS_TIME, record + tel.NANOSECONDS, time_ns)
        ring.put("d", record + _RECORD_TIME, time_ns / 1e9 - ring.get("q", _REFERENCE_TIME))
        ring.put("i", record + _ITERATION, self._index % 2**31)

    def _flag(self, slot: int) -> int:
        return self._ring.get("I", tel.record_offset(slot) + FLAG)

    def _put(self, slot: int, field: int, value: int) -> None:
        self._ring.put("I", tel.record_offset(slot) + field, value)

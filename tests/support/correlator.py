"""Plays SPOTLIGHT's correlator, and reads its rings by their published offsets."""

import contextlib
import struct

import numpy as np
import sysv_ipc
from harness import CORES, observation

from ringrfi.config.schema import Permissions
from ringrfi.simulate.spotlight import TelWriter

BAND = {"sample_time": 1.31072e-3, "first_mhz": 550.0, "channel_mhz": 3.125}
START_NS = 1_700_000_000_123_456_789
BLOCK_NS = 1_048_576_000


def configure(node, keys, channels=64, spotlight=None, **changes):
    geometry = {"beams": 2, "channels": channels, "samples": 800, "sample_type": "int8"}
    rings = {
        "spotlight": keys | {"restart_wait_s": 0} | (spotlight or {}),
        "output_ring": {"blocks": 12, "group": 32},
    }
    return node.configure(**geometry, **rings, **{"cores": CORES[-1:], **changes})


def scan(**changes):
    return observation(**{"start_ns": START_NS, **BAND, **changes})


@contextlib.contextmanager
def correlator(node, year=2025, **changes):
    section = node.section
    with TelWriter(section.spotlight, section.input_layout, Permissions(), year) as writer:
        writer.begin(scan(**changes))
        yield writer


def feed(node, writer, indices, counted_from=None):
    """With `counted_from`, keep in step with a daemon whose count began at that block."""
    for index in indices:
        writer.claim()[:] = node.block(index)
        writer.commit()
        if counted_from is not None:
            node.wait_status(blocks_out=index - counted_from)


def read(key, offset=0, count=0):
    memory = sysv_ipc.SharedMemory(key, mode=0o400)
    try:
        return memory.read(count, offset)
    finally:
        memory.detach()


def field(key, code, offset):
    values = struct.unpack(f"<{code}", read(key, offset, struct.calcsize(f"<{code}")))
    return values if len(values) > 1 else values[0]


def frb_block(keys, index, channels=64):
    slot, part, beam_bytes = index // 32 % 12, index % 32, 25600 * channels
    starts = [352 + (slot * 2 + beam) * beam_bytes + part * 800 * channels for beam in (0, 1)]
    raw = b"".join(read(keys["frb_key"], start, 800 * channels) for start in starts)
    return np.frombuffer(raw, np.uint8).reshape(2, 800, channels)


def slot_time_ns(keys, slot):
    seconds, microseconds = field(keys["frb_key"], "qq", 40 + 16 * slot)
    return seconds * 10**9 + microseconds * 1000 + int(field(keys["frb_key"], "d", 232 + 8 * slot))

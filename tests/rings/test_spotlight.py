"""SPOTLIGHT's rings, checked by their published offsets, on keys of the tests' own."""

import sysv_ipc
from correlator import (
    configure,
    correlator,
    field,
)

from ringrfi.rings.spotlight.tel import TelRing


def test_the_simulated_writer_has_the_real_ones_quirks(node, keys):
    def records():
        return [field(keys["tel_key"], "II", 1064 + 88 * slot) for slot in range(9)]

    with correlator(configure(node, keys, channels=4096)) as writer:
        assert sysv_ipc.SharedMemory(keys["tel_key"]).size == 4096 + 4096 * (9 * 1600 + 1)
        writer.commit()
        assert records() == [(0x4, 0)] + [(0x3, 0)] * 8
        writer.commit()
        assert records()[1] == (0x4007, 0)  # not readable until the next is written
        writer.commit()
        assert records()[:4] == [(0x4, 0), (0x4005, 0), (0x4006, 1), (0x2, 0)]
        for _ in range(7):
            writer.commit()
        assert field(keys["tel_key"], "i", 1856) == 2
        assert records()[:4] == [(0x4004, 7), (0x4006, 8), (0x2, 1), (0x4004, 2)]
        assert records()[8] == (0x4006, 7)
        assert field(keys["tel_key"], "I", 1064 + 88 * 3 + 8) == 4096 + 3 * 2 * 800 * 4096


def test_a_segment_that_its_writer_has_only_just_made_holds_nothing(keys):
    sysv_ipc.SharedMemory(
        keys["tel_key"], sysv_ipc.IPC_CREX, size=8192, init_character=b"\0"
    ).detach()
    assert TelRing(keys["tel_key"]).released == 0

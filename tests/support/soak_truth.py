"""The soak's source and reader. Between them they know what should have come out."""

import time
from collections import Counter

import numpy as np
from correlator import field, read, slot_time_ns
from harness import BAND, holds, observation

from ringrfi import Stripe
from ringrfi.config.schema import Permissions
from ringrfi.rings.spotlight.frb import open_frb_reader
from ringrfi.simulate.spotlight import TelWriter

BLOCK_S = 0.03
BLOCK_NS = round(BLOCK_S * 1e9)


class Telescope:
    """Writes blocks that all differ, and remembers the true time and source of each."""

    def __init__(self, node):
        self.node, self.keys = node, getattr(node.section, "spotlight", None)
        self.band = BAND | {"sample_time": BLOCK_S / node.section.input_layout.samples}
        self.written = self.scan = 0
        self.owed = 0  # blocks that must come out right, or be counted as lost
        self.jumps = 0  # restarts that SPOTLIGHT's FRBRing cannot carry on through
        self.by_time = {}
        self._time_ns = 10**18
        if self.keys:
            self._writer = TelWriter(self.keys, node.section.input_layout, Permissions())
            self._writer.begin(self._observation())
            self.owed = -1  # its newest block is never released
        else:
            self._writer = node.writer(self._observation())

    @property
    def newest_readable(self):
        return self.written - 1 - bool(self.keys)

    def write(self):
        self._writer.claim()[:] = self.node.block(self.written)
        self._writer.commit()
        self.by_time[self._time_ns] = self.written, self.scan
        self._time_ns += BLOCK_NS
        self.written += 1
        self.owed += 1

    def play(self, event, chance):
        if "stamp" in event:
            error_ns = chance.choice([10**9, BLOCK_NS, BLOCK_NS // 3])
            self._writer.spoil_stamp(error_ns if event == "late stamp" else -error_ns)
            return
        self.scan += 1
        if event == "restart on time":
            pause_blocks = chance.randrange(5)
            self._time_ns += pause_blocks * BLOCK_NS
            self.owed += pause_blocks
        elif event == "restart":
            self._time_ns += (
                round(chance.uniform(0.1, 0.9) * BLOCK_NS) + chance.randrange(5) * BLOCK_NS
            )
            self.owed -= bool(self.keys)
            self.jumps += bool(self.keys)
        if self.keys and event == "source change":
            self._writer.describe(self._observation())
        else:
            self._writer.begin(self._observation())
        if "restart" in event:
            time.sleep(BLOCK_S)

    def close(self):
        self._writer.close()

    def _observation(self):
        return observation(start_ns=self._time_ns, source=str(self.scan), **self.band)


class Search:
    """Follows the output ring, and judges every block."""

    def __init__(self, telescope):
        self.verdicts = Counter(right=0, flagged=0, wrong=0)
        self.newest_right = -1
        self.restarts = 0
        self.forgotten = Counter()  # by beam: how often `robust` started afresh between two blocks
        self._stripes = {}
        self._telescope, self._node, self._keys = telescope, telescope.node, telescope.keys
        self._ring = open_frb_reader(self._keys.frb_key) if self._keys else self._node.reader()
        self._last = None
        self._number = 0

    @property
    def in_gap(self):
        return self._last.lost

    def catch_up(self):
        while self._number < self._ring.committed:
            if holds(self._ring, self._number):  # FRBRing's numbers skip when it restarts
                info, data = self._ring.read_block(self._number)
                self.verdicts[self._judge(info, data)] += 1
                self._last = info
            self._number += 1

    def check_as_spotlight_reads(self):
        keys, last = self._keys.model_dump(), self._last
        slots = (last.index + 1) // 32
        assert field(keys["frb_key"], "II", 332) == (slots, slots % 12)
        assert slot_time_ns(keys, slots % 12) == last.observation.start_ns + slots * 32 * BLOCK_NS
        assert last.number % 384 == last.index % 384
        assert read(keys["header_copy_key"]) == read(keys["header_key"])
        assert self.restarts == self._telescope.jumps

    def _judge(self, info, data):
        seen, last = info.observation, self._last
        follows = last is not None and last.observation.id == seen.id
        in_step = info.index == (last.index + 1 if follows else 0)
        if self._keys and last and not follows:
            self.restarts += 1
            in_step &= last.index % 32 == 31  # the old ring's last slot was finished
        if not in_step or info.time_ns != seen.start_ns + info.index * BLOCK_NS:
            return "wrong"
        if info.lost:
            return "flagged"
        serial, scan = self._telescope.by_time.get(info.time_ns, (-1, -1))
        # SPOTLIGHT's header bears no time, so a block may keep an old name, but never get a newer.
        named = int(seen.source) <= scan if self._keys else int(seen.source) == scan
        if serial <= self.newest_right or not named:
            return "wrong"
        self.newest_right = serial
        if self._node.daemon == "stripe" and self._node.section.filter.preset == "robust":
            if not follows:
                self._stripes.clear()
            beams = enumerate(zip(self._node.block(serial), data, strict=True))
            is_right = [self._is_robusts(beam, info.index, *pair) for beam, pair in beams]
            return "right" if all(is_right) else "wrong"
        wanted = self._node.cleaned(info.index, self._telescope.band, made_as=serial)
        return "right" if np.array_equal(data, wanted) else "wrong"

    def _is_robusts(self, beam, index, block, data):
        """With what it remembers of the beam; or afresh, as a new worker would, and counted."""
        wanted = np.empty_like(data)
        if beam in self._stripes:
            self._stripes[beam].clean(block, wanted, beam=beam, index=index)
            if np.array_equal(data, wanted):
                return True
            self.forgotten[beam] += 1
        settings = dict(self._node.section.filter)
        self._stripes[beam] = Stripe(block.shape[1], **self._telescope.band, **settings)
        self._stripes[beam].clean(block, wanted, beam=beam, index=index)
        return np.array_equal(data, wanted)

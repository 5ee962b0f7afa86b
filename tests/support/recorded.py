"""Skies with known events, and records made without a filter."""

import json

import numpy as np

from ringrfi import BlockInfo, Observation, StripeReport
from ringrfi.base.band import Axes
from ringrfi.config.schema import Record
from ringrfi.daemon.filters.bookkeeper import Bookkeeper
from ringrfi.formats.sigproc import filterbank
from ringrfi.offline.shape import Shape
from ringrfi.simulate.signals import Burst
from ringrfi.stripe.events import Findings
from ringrfi.stripe.settings import StripeSettings

AXES = Axes(512, 1e-3, 500.0, -200 / 512)
SAMPLES, BLOCKS = 800, 7
START_NS = 1_800_000_000 * 10**9  # 2027-01-15T08:00:00
# Within a block, and over four of them.
BURSTS = (Burst(0.1, 15, 5e-3, 60), Burst(2.6, 90, 8e-3, 90))
FLASH_S, ZAPPED_MHZ = 1.25, [440, 450]
VERDICTS = {0: (True, "dispersed"), 1: (False, "undispersed")}


def sky():
    """The bursts, a flash, and a transmitter from 360 to 380 MHz that comes and goes."""
    generator = np.random.default_rng(1)
    field = generator.standard_normal((BLOCKS * SAMPLES, AXES.channels))
    for burst in BURSTS:
        burst.add_to(field, 0, AXES)
    field[round(FLASH_S / AXES.sample_time)] += 4
    field[:, AXES.overlapping((360, 380))] += generator.normal(0, 1, (len(field), 1))
    return np.rint(64 + 4 * field).astype(np.uint8)


def write_file(path, spectra, source="test"):
    header = Shape(AXES).header_bytes(filterbank.new_header(AXES, START_NS, source), len(spectra))
    path.write_bytes(header + spectra.tobytes())
    return path


def lines_of(*paths):
    return [json.loads(line) for path in paths for line in path.read_text().splitlines()[1:]]


def check_events(events):
    """That they are those of `sky`."""
    kept = [event for event in events if event["kept"] and event["snr"] > 15]
    kept.sort(key=lambda event: event["time_s"])
    assert len(kept) == len(BURSTS), kept
    for event, burst in zip(kept, BURSTS, strict=True):
        assert abs(event["dm"] - burst.dm) < 0.1 * burst.dm
        assert abs(event["time_s"] - burst.time_s) < burst.width_s
        assert 0.5 * burst.snr < event["snr"] < 1.3 * burst.snr
        assert event["high_mhz"] - event["low_mhz"] > 100
    (flash,) = (
        each for each in events if abs(each["time_s"] - FLASH_S) < 3e-3 and each["snr"] > 60
    )
    assert (flash["kept"], flash["utc"][:21]) == (False, "2027-01-15T08:00:01.2")


def report_with(*rows, bad=slice(0), subtracted=None, spectra=SAMPLES):
    """Rows are a time in samples, a DM, a width, two channels, a code and an S/N."""
    reasons = np.zeros(AXES.channels, np.uint8)
    reasons[bad] = 2
    found = Findings(AXES, np.array(rows, float).tobytes(), VERDICTS, spectra)
    return StripeReport(reasons, np.zeros(spectra, bool), subtracted=subtracted, findings=found)


class Scribe:
    """Writes a daemon's record from reports."""

    def __init__(self, folder, name="FRBRing"):
        self.books, self._index = Bookkeeper(Record(directory=folder), name), 0

    def add(self, *reports, source="test", lost=False, skip=0, **settings):
        band = {key: value for key, value in vars(AXES).items() if key != "channels"}
        seen = Observation(start_ns=START_NS, **band, source=source, id=1)
        index, self._index = self._index + skip, self._index + skip + 1
        place = {"number": index, "index": index, "time_ns": seen.time_ns(index * SAMPLES)}
        info = BlockInfo(**place, observation=seen, valid_samples=SAMPLES, lost=lost)
        self.books.add(info, SAMPLES, StripeSettings(**{"preset": "robust"} | settings), reports)
        self.books.timed(None if lost else 8.0, int(lost))

"""The file in which one daemon tells others its persistently bad channels."""

import json
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ringrfi.base.arrays import Array, runs_of
from ringrfi.base.band import Axes
from ringrfi.base.text import read_text
from ringrfi.errors import FormatError
from ringrfi.formats.base.files import whole_file
from ringrfi.formats.base.spectra import MOST_CHANNELS

_FORMAT, _VERSION = "ringrfi-shared-mask", 1
_LIMIT_BYTES = 1 << 22


@dataclass(frozen=True, eq=False)
class SharedMask:
    bad: Array  # bool [channel]
    first_mhz: float
    channel_mhz: float
    written_s: float  # Unix time

    def fits(self, axes: Axes) -> bool:
        """Whether each of its channels is within a tenth of a channel of the same one here."""
        last_mhz = self.first_mhz + self.channel_mhz * (len(self.bad) - 1)
        errors_mhz = (self.first_mhz - axes.first_mhz, last_mhz - axes.last_mhz)
        near = all(abs(error) < abs(axes.channel_mhz) / 10 for error in errors_mhz)
        return near and len(self.bad) == axes.channels


def write_shared_mask(path: Path, bad: Array, axes: Axes) -> None:
    """Replace the file in one step, so that no follower sees half of it."""
    fields = {
        "format": _FORMAT,
        "version": _VERSION,
        "written_s": time.time(),
        "channels": axes.channels,
        "first_mhz": axes.first_mhz,
        "channel_mhz": axes.channel_mhz,
        "bad": runs_of(bad).tolist(),
    }
    with whole_file(path) as partial:
        partial.write_text(json.dumps(fields) + "\n")


def read_shared_mask(path: Path) -> SharedMask:
    try:
        fields = json.loads(read_text(path, _LIMIT_BYTES))
        if (fields["format"], fields["version"]) != (_FORMAT, _VERSION):
            raise FormatError(f"{path} is not a version {_VERSION} shared mask")
        bad = np.zeros(min(fields["channels"], MOST_CHANNELS), np.bool_)
        for first, stop in fields["bad"]:
            if not 0 <= first < stop <= len(bad):
                raise ValueError
            bad[first:stop] = True
        numbers = (float(fields[key]) for key in ("first_mhz", "channel_mhz", "written_s"))
        return SharedMask(bad, *numbers)
    except (ValueError, KeyError, TypeError, RecursionError, OverflowError):
        raise FormatError(f"{path} is not a shared mask, or is damaged") from None

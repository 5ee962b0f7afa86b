"""Consecutive files of one observation, read as one."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.errors import FormatError
from ringrfi.formats.base.spectra import MOST_PADDING, SpectraFile

UNTIMED = "the files have no times to check, so they are joined in the order given, with no gaps"
_MJD_STEP_S = 1.3e-6  # two 64-bit MJDs can differ by this much from rounding alone


class Joined(SpectraFile):
    """With `timed` false, or a file whose start is not known, each simply follows the last."""

    def __init__(self, parts: Sequence[SpectraFile], *, timed: bool) -> None:
        first = parts[0]
        super().__init__(first.path, first.header, first.beam)
        for part in parts[1:]:
            self._check_alike(first, part)
        self._parts = parts
        self.notes += [note for part in parts for note in part.notes]
        lengths = [part.samples for part in parts]
        if timed and all(part.header.get("tstart") for part in parts):
            self._starts = self._starts_by_time()
        else:
            self._starts = list(accumulate(lengths[:-1], initial=0))
            self.notes.append(UNTIMED)
        self.samples = self._starts[-1] + lengths[-1]
        paths = [part.path for part in parts]
        self.gaps = gaps_between(
            paths, self._starts, lengths, "spectra", "filled in and flagged", self.notes
        ) + [
            range(start + gap.start, start + gap.stop)
            for part, start in zip(parts, self._starts, strict=True)
            for gap in part.gaps
        ]
        shown = (part for part in parts if part.signs and part.signs.shown_by_data)
        self.signs = next(shown, first).signs
        for part in parts:
            part.signs = self.signs
        self._dtype = first.read(0, 1).dtype

    def read(self, start: int, count: int) -> Array:
        number, stop = bisect_right(self._starts, start) - 1, start + count
        if stop <= self._starts[number] + self._parts[number].samples:
            return self._parts[number].read(start - self._starts[number], count)
        out = np.zeros((count, self.axes.channels), self._dtype)
        for part, first in zip(self._parts, self._starts, strict=True):
            low, high = max(start, first), min(stop, first + part.samples)
            if low < high:
                out[low - start : high - start] = part.read(low - first, high - low)
        return out

    def _check_alike(self, first: SpectraFile, part: SpectraFile) -> None:
        def facts(file: SpectraFile) -> dict[str, Any]:
            return {
                "number of channels": file.axes.channels,
                "bits a sample": file.signs and file.signs.bits,
                "number of IFs": file.header.get("nifs", 1),
                "beam": file.header.get("ibeam"),
            }

        ours, theirs = first.axes, part.axes
        wanted, found = facts(first), facts(part)
        slack_mhz = abs(ours.channel_mhz) / 100
        for name, a, b, slack in (
            ("first frequency", ours.first_mhz, theirs.first_mhz, slack_mhz),
            ("last frequency", ours.last_mhz, theirs.last_mhz, slack_mhz),
            ("sample time", ours.sample_time, theirs.sample_time, ours.sample_time / 1e9),
        ):
            if abs(a - b) > slack:
                wanted[name], found[name] = a, b
        check_alike(first.path, wanted, part.path, found)
        names = [each.header.get("source_name") for each in (part, first)]
        if names[0] != names[1]:
            self.notes.append(f"{part.path} is of {names[0]}, but the output says {names[1]}")

    def _starts_by_time(self) -> list[int]:
        sample_time, starts = self.axes.sample_time, [0]
        slack = _MJD_STEP_S / sample_time
        for before, part in pairwise(self._parts):
            exact = (part.header["tstart"] - self.header["tstart"]) * 86400 / sample_time
            follows = starts[-1] + before.samples
            starts.append(follows if abs(exact - follows) <= slack else round(exact))
            if abs(shift := starts[-1] - exact) > slack + 0.05:
                self.notes.append(
                    f"{part.path} starts between two samples of {self.path}, and is moved by "
                    f"{shift:+.2f} of a sample"
                )
        return starts


def check_alike(
    first: Path, wanted: Mapping[str, Any], other: Path, found: Mapping[str, Any]
) -> None:
    for name, value in found.items():
        if value != wanted[name]:
            raise FormatError(
                f"{other} does not continue {first}: its {name} is {value}, not {wanted[name]}"
            )


def gaps_between(
    paths: Sequence[Path],
    starts: Sequence[int],
    lengths: Sequence[int],
    unit: str,
    fill: str,
    notes: list[str],
) -> list[range]:
    """What is missing between files, which have to be in order and must not overlap."""
    gaps = []
    for before, after in pairwise(range(len(paths))):
        if starts[after] < starts[before]:
            raise FormatError(
                f"{paths[after]} starts before {paths[before]}: give the files in order of time"
            )
    for before, after in pairwise(range(len(paths))):
        gap = range(starts[before] + lengths[before], starts[after])
        size, pair = gap.stop - gap.start, f"{paths[before]} and {paths[after]}"
        if size < 0:
            raise FormatError(f"{pair} overlap in time, by {-size:,} {unit}")
        if size > MOST_PADDING * sum(lengths):
            raise FormatError(
                f"{pair} are {size:,} {unit} apart, over {MOST_PADDING} times all that the files "
                "hold: clean them separately"
            )
        if size:
            notes.append(f"{size:,} {unit} are missing between {pair}; they are {fill}")
            gaps.append(gap)
    return gaps

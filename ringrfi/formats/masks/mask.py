"""Mask files: exactly what STRIPE replaced, and why. One JSON object a line."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ringrfi.base.arrays import Array, runs_of
from ringrfi.base.band import Axes
from ringrfi.errors import FormatError
from ringrfi.formats.base.spectra import checked_axes
from ringrfi.stripe.reach import min_dm_for
from ringrfi.stripe.report import Reason, StripeReport, boxes_of_runs
from ringrfi.stripe.settings import StripeSettings

MAGIC = b'{"format":"ringrfi-mask"'
# Version 2 adds boxes. Only `robust` needs them, so other masks stay readable as version 1.
_VERSIONS = (1, 2)
_NAMES = {reason: str(reason.name).lower() for reason in Reason}
_MOST_SAMPLES = 1 << 28
_LONGEST_HEADER_BYTES = 1 << 25  # `zap_mhz` can have a range for every other channel
_PLACE = re.compile(rb'"first_sample":(\d+),"samples":(\d+)')
DAMAGE = (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError)


@dataclass(frozen=True, eq=False)
class MaskBlock:
    beam: int
    first_sample: int  # counted from the start of the file or observation
    report: StripeReport
    lost: bool = False  # the daemon never saw it; every spectrum is masked


def version_for(settings: StripeSettings) -> int:
    return 2 if settings.preset == "robust" else 1


def settings_in_force(settings: StripeSettings, axes: Axes) -> dict[str, Any]:
    has_band = min(axes.first_mhz, axes.last_mhz) > 0 or settings.preset != "robust"
    least_dm = min_dm_for(axes, settings) if has_band else settings.min_dm
    return settings.model_dump(mode="json") | {"min_dm": least_dm}


def header_axes(path: Path, header: dict[str, Any]) -> Axes:
    keys = {
        "nchans": "channels",
        "tsamp": "sample_time",
        "fch1": "first_mhz",
        "foff": "channel_mhz",
    }
    return checked_axes(path, {key: header[ours] for key, ours in keys.items()})


def header_line(axes: Axes, start_ns: int, source: str, settings: StripeSettings) -> str:
    return _line(
        {
            "format": "ringrfi-mask",
            "version": version_for(settings),
            **vars(axes),
            "channel_order": "ascending" if axes.channel_mhz > 0 else "descending",
            "start_ns": start_ns,
            "source": source,
            "settings": settings_in_force(settings, axes),
        }
    )


def block_line(block: MaskBlock, version: int) -> str:
    report = block.report
    present = int(np.bitwise_or.reduce(report.channel_reasons))
    boxes = boxes_of_runs(report.clipped) if version == 1 and len(report.boxes) else report.boxes
    wide = boxes[:, 1] - boxes[:, 0] > 1
    return _line(
        {
            "beam": block.beam,
            "first_sample": block.first_sample,
            "samples": len(report.spectrum_mask),
            "lost": block.lost,
            "spectra": runs_of(report.spectrum_mask).tolist(),
            "clipped": boxes[~wide][:, [0, 2, 3]].tolist(),
            **({"boxes": boxes[wide].tolist()} if wide.any() else {}),
            "channels": {
                name: runs_of(report.channel_reasons & np.uint8(reason) != 0).tolist()
                for reason, name in _NAMES.items()
                if present & reason
            },
        }
    )


class MaskFile:
    """A mask file's header, and its blocks when iterated."""

    def __init__(self, path: str | Path) -> None:
        self._path = path = Path(path)
        with path.open("rb") as file:
            if file.read(len(MAGIC)) != MAGIC:
                raise FormatError(f"{path} is not a ringrfi mask")
            line = MAGIC + file.readline(_LONGEST_HEADER_BYTES)
        try:
            self.header: dict[str, Any] = json.loads(line)
            if (version := self.header["version"]) not in _VERSIONS:
                raise FormatError(f"{path} has mask version {version}; this ringrfi reads 1 and 2")
            self.axes = header_axes(path, self.header)
        except DAMAGE:
            raise FormatError(f"{path}: line 1 is damaged") from None

    def __iter__(self) -> Iterator[MaskBlock]:
        return self.between(0, math.inf)

    def between(self, start: int, stop: float) -> Iterator[MaskBlock]:
        """The blocks that hold any of these samples. The others are not decoded."""
        with self._path.open("rb") as file:
            file.readline()
            for number, line in enumerate(file, 2):
                if not line.endswith(b"\n"):
                    return  # a daemon is still writing it
                if place := _PLACE.search(line, 0, 100):
                    first, samples = map(int, place.groups())
                    if first >= stop or first + samples < start:
                        continue
                try:
                    yield self._block(json.loads(line))
                except DAMAGE:
                    raise FormatError(f"{self._path}: line {number} is damaged") from None

    def _block(self, fields: dict[str, Any]) -> MaskBlock:
        channels, samples = self.axes.channels, fields["samples"]
        if not 0 < samples <= _MOST_SAMPLES:
            raise ValueError
        reasons, spectra = np.zeros(channels, np.uint8), np.zeros(samples, np.bool_)
        for name, found in fields["channels"].items():
            for first, stop in _within(_table(found, 2), channels):
                reasons[first:stop] |= np.uint8(Reason[name.upper()])
        for first, stop in _within(_table(fields["spectra"], 2), samples):
            spectra[first:stop] = True
        narrow = boxes_of_runs(_table(fields["clipped"], 3))
        boxes = np.concatenate([narrow, _table(fields.get("boxes", []), 4)])
        _within(boxes[:, :2], channels)
        _within(boxes[:, 2:], samples)
        report = StripeReport(reasons, spectra, boxes=boxes)
        return MaskBlock(int(fields["beam"]), int(fields["first_sample"]), report, fields["lost"])


def _table(rows: Any, columns: int) -> Array:
    table = np.zeros((0, columns), np.int64) if rows == [] else np.array(rows)
    if table.dtype != np.int64 or table.shape[1:] != (columns,):
        raise ValueError
    return table


def _within(runs: Array, length: int) -> Array:
    if (np.diff(runs, prepend=0, append=length) < 0).any():
        raise ValueError
    return runs


def _line(fields: dict[str, Any]) -> str:
    return json.dumps(fields, separators=(",", ":")) + "\n"

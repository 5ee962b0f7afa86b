"""What was replaced and subtracted in each sub-band over a stretch of time, and the worst of it."""

import statistics
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.record.files import Line
from ringrfi.stripe.report import StripeReport

SUBBANDS = 128
_MOST_RANGES = 5
_LEAST_EXCESS = 0.05  # over the usual sub-band's loss, for a range to be named
_MOST_USUAL_LOSS = 0.25  # where most of the band loses more, that is itself the range to name


def channel_edges(channels: int, subbands: int = SUBBANDS) -> Array:
    count = min(subbands, channels)
    return np.arange(count + 1) * channels // count


def edges_mhz(axes: Axes, subbands: int = SUBBANDS) -> Array:
    return axes.first_mhz + axes.channel_mhz * (channel_edges(axes.channels, subbands) - 0.5)


class Stretch:
    """Sums over the blocks of one line of occupancy."""

    def __init__(self, axes: Axes, time_s: float, time_ns: int) -> None:
        self._axes, self._time_ns, self.time_s = axes, time_ns, time_s
        self.duration_s = 0.0
        self.lost = self.listed = self.unlisted = 0
        self.speedups: list[float] = []
        self._blocks = self._spectra = 0
        self._sums = np.zeros((2, axes.channels))

    def add(self, reports: Sequence[StripeReport], *, lost: bool) -> None:
        """A lost block takes up time, but says nothing of the interference."""
        spectra = len(reports[0].spectrum_mask)
        self.duration_s += spectra * self._axes.sample_time
        if lost:
            return
        self._blocks += 1
        self._spectra += spectra * len(reports)
        self._sums[0] += sum(report.replaced_per_channel for report in reports)
        if powers := [report.subtracted for report in reports if report.subtracted is not None]:
            self._sums[1] += (
                spectra * replace(reports[0], subtracted=np.sum(powers, 0)).subtracted_power
            )

    def line(self) -> Line:
        edges = channel_edges(self._axes.channels)
        samples = np.diff(edges) * max(self._spectra, 1)
        replaced, subtracted = np.add.reduceat(self._sums, edges[:-1], axis=1) / samples
        speedups = [min(self.speedups), statistics.median(self.speedups)] if self.speedups else []
        return {
            "time_s": round(self.time_s, 6),
            "time_ns": self._time_ns,
            "duration_s": round(self.duration_s, 6),
            "blocks": self._blocks,
            "lost": self.lost,
            "listed": self.listed,
            "unlisted": self.unlisted,
            "speedups": _short(speedups),
            "replaced": _short(replaced.round(4).tolist()),
            "subtracted": _short(np.nan_to_num(subtracted).clip(0, 1e6).round(4).tolist()),
        }


def _short(values: list[float]) -> list[float]:
    """Three figures, which keeps a week of lines small."""
    return [float(f"{value:.3g}") or 0 for value in values]


def mean_of(lines: Sequence[Line]) -> tuple[Array, Array]:
    """The share replaced and the power subtracted in each sub-band, over lines of one band."""
    weights = np.array([line["blocks"] for line in lines], np.float64)
    weights /= max(weights.sum(), 1)
    replaced, subtracted = (
        weights @ np.array([line[key] for line in lines], np.float64)
        for key in ("replaced", "subtracted")
    )
    return replaced, subtracted


def loss(replaced: Array, subtracted: Array) -> Array:
    """From 0 to 1: the share of the samples, or else of their power, that went."""
    return replaced + (1 - replaced) * subtracted / (1 + subtracted)


def worst_runs(replaced: Array, subtracted: Array) -> list[slice]:
    """The runs of sub-bands that lose the most, the worst first."""
    lost = loss(replaced, subtracted)
    excess = lost - min(float(np.median(lost)), _MOST_USUAL_LOSS)
    runs: list[tuple[float, slice]] = []
    while excess[peak := int(excess.argmax())] >= _LEAST_EXCESS:
        ends = np.flatnonzero(np.r_[True, excess < excess[peak] / 3, True]) - 1
        run = slice(int(ends[ends < peak][-1]) + 1, int(ends[ends > peak][0]))
        weight, excess[run] = float(excess[run].sum()), 0
        for place, (more, other) in enumerate(runs):
            # A lone sub-band at its edge is one that the range only partly covers.
            if run.stop - run.start == 1 and peak in (other.start - 1, other.stop):
                ends_of_both = slice(min(peak, other.start), max(peak + 1, other.stop))
                runs[place] = (weight + more, ends_of_both)
                break
        else:
            runs.append((weight, run))
    return [run for _, run in sorted(runs, key=lambda each: -each[0])[:_MOST_RANGES]]


def range_of(axes: Axes, replaced: Array, subtracted: Array, run: slice) -> Line:
    low_mhz, high_mhz = sorted(edges_mhz(axes)[[run.start, run.stop]].tolist())
    return {
        "low_mhz": round(low_mhz, 2),
        "high_mhz": round(high_mhz, 2),
        "replaced": round(float(replaced[run].mean()), 4),
        "subtracted": round(float(subtracted[run].mean()), 4),
    }


def range_text(found: Line) -> str:
    shares = [f"{found[key]:.0%} {key}" for key in ("replaced", "subtracted") if found[key] >= 0.01]
    return f"{found['low_mhz']:.1f}-{found['high_mhz']:.1f} MHz ({', '.join(shares)})"

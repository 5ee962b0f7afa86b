"""The events of one block: what `robust` kept for a burst, and the large things that it removed."""

from collections.abc import Mapping, Sequence
from math import hypot, inf
from typing import NamedTuple

import numpy as np

from ringrfi.base.band import DISPERSION_S, Axes

MOST_EVENTS = 8  # of a beam's block that were kept, and as many that were not
# Noise gives the judge events up to the first. Those down to the second can be pieces of a track.
PLAIN_SNR, FAINT_SNR = 8.0, 5.0
_WIDTHS_APART = 1.5  # views of one event differ by less
_VIEW_WIDTHS = 6  # and their widths by less than this factor, which costs 60% of the S/N
_SLICE_WIDTHS = 12
_DM_DOUBT = 0.1  # of a piece of a track, when it is followed beyond its ends


class StripeEvent(NamedTuple):
    time_s: float  # from the block's start, at the top of the band: it may be negative
    dm: float
    width_s: float
    low_mhz: float
    high_mhz: float
    snr: float
    kept: bool
    reason: str


class Findings(NamedTuple):
    """What the kernels found, as they left it. Only those who ask for events pay for sorting it."""

    axes: Axes
    # Rows of doubles: a time, a DM, a width, the first and one past the last channel, a code and
    # an S/N. As bytes, they cost a worker next to nothing to send.
    rows: bytes
    verdicts: Mapping[int, tuple[bool, str]]  # by code: whether it was kept, and why
    spectra: int
    borrowed: int = 0  # so many spectra at the start belong to the block before

    def events(self) -> tuple[tuple[StripeEvent, ...], int]:
        """The strongest, the kept ones first, and how many more there were."""
        law, ranked = Law(self.axes), self._ranked(PLAIN_SNR, inf)
        listed: list[StripeEvent] = []
        unlisted = 0
        for kept in (True, False):
            rows = [row for row in ranked if self.verdicts[int(row[5])][0] == kept]
            start = len(listed)
            for place, row in enumerate(rows):
                if len(listed) - start == MOST_EVENTS:
                    unlisted += len(rows) - place
                    break
                if event := self._event(row, law):
                    _add_view(listed, event, law)
        return tuple(listed), unlisted

    def faint_pieces(self) -> list[StripeEvent]:
        """What was kept, but counts only if it joins a track from another block."""
        rows = self._ranked(FAINT_SNR, PLAIN_SNR)
        kept, law = [row for row in rows if self.verdicts[int(row[5])][0]], Law(self.axes)
        return [event for row in kept[:MOST_EVENTS] if (event := self._event(row, law))]

    def _ranked(self, least_snr: float, most_snr: float) -> list[Sequence[float]]:
        rows = np.frombuffer(self.rows).reshape(-1, 7).tolist()
        return sorted(
            (row for row in rows if least_snr <= row[6] < most_snr), key=lambda row: -row[6]
        )

    def _event(self, row: Sequence[float], law: "Law") -> StripeEvent | None:
        """Cut to the frequencies at which it lies within the block. None if there are none."""
        axes, (time, dm, width, first, stop, code, snr) = self.axes, row
        one, other = (
            axes.first_mhz + axes.channel_mhz * (min(edge, axes.channels) - 0.5)
            for edge in (first, stop)
        )
        low_mhz, high_mhz = max(min(one, other), law.bottom_mhz / 2), max(one, other)
        time_s, width_s = (time - self.borrowed) * axes.sample_time, width * axes.sample_time
        if dm > 0:
            end_s = (self.spectra - self.borrowed) * axes.sample_time
            high_mhz = min(high_mhz, law.mhz_at((-width_s / 2 - time_s) / dm))
            low_mhz = max(low_mhz, law.mhz_at((end_s + width_s / 2 - time_s) / dm))
        else:  # no burst arrives first at the bottom, so this is upright as far as a search goes
            time_s, dm = time_s + dm * (law.delay_s(low_mhz) + law.delay_s(high_mhz)) / 2, 0.0
        if low_mhz >= high_mhz or (not dm and time_s < 0 < self.borrowed):
            return None
        return StripeEvent(time_s, dm, width_s, low_mhz, high_mhz, snr, *self.verdicts[int(code)])


class Law:
    """Dispersion in one band."""

    def __init__(self, axes: Axes) -> None:
        self.bottom_mhz, self.top_mhz = sorted((axes.first_mhz, axes.last_mhz))
        self._at_top = self.top_mhz**-2 if self.top_mhz else 0.0

    def delay_s(self, mhz: float) -> float:
        """After the top of the band, at a DM of 1."""
        return DISPERSION_S * (max(mhz, 1e-6) ** -2 - self._at_top)

    def mhz_at(self, delay_s: float) -> float:
        return max(delay_s / DISPERSION_S + self._at_top, 1e-30) ** -0.5

    def arrival_s(self, event: StripeEvent, mhz: float) -> float:
        return event.time_s + event.dm * self.delay_s(mhz)

    def apart(self, one: StripeEvent, other: StripeEvent) -> float:
        """How far apart two pass, where they come nearest in frequency. Under 1, they are one."""
        low_mhz, high_mhz = max(one.low_mhz, other.low_mhz), min(one.high_mhz, other.high_mhz)
        low, high = self.delay_s(low_mhz), self.delay_s(high_mhz)
        allowed_s = _WIDTHS_APART * max(one.width_s, other.width_s)
        if low_mhz > high_mhz:
            allowed_s += _DM_DOUBT * max(one.dm, other.dm) * (high - low)
        return abs(one.time_s - other.time_s + (one.dm - other.dm) * (low + high) / 2) / allowed_s

    def cross(self, one: StripeEvent, other: StripeEvent) -> bool:
        """At so shallow an angle that one could be all the other's doing."""
        low_mhz, high_mhz = max(one.low_mhz, other.low_mhz), min(one.high_mhz, other.high_mhz)
        low, high = (
            self.arrival_s(one, mhz) - self.arrival_s(other, mhz) for mhz in (low_mhz, high_mhz)
        )
        near = max(abs(low), abs(high)) < _SLICE_WIDTHS * max(one.width_s, other.width_s)
        return low_mhz < high_mhz and low * high < 0 and near

    def joined(self, pieces: Sequence[StripeEvent]) -> StripeEvent:
        """One event, on the line that best fits pieces which lie at different frequencies."""
        points = []  # two for each piece, which hold both its place and its slope
        for piece in pieces:
            early, late = self.delay_s(piece.high_mhz), self.delay_s(piece.low_mhz)
            for share in (0.21, 0.79):
                delay = early + share * (late - early)
                points.append(
                    ((piece.snr / piece.width_s) ** 2, delay, piece.time_s + piece.dm * delay)
                )
        weight = sum(w for w, _, _ in points)
        delay = sum(w * x for w, x, _ in points) / weight
        time_s = sum(w * y for w, _, y in points) / weight
        spread = sum(w * (x - delay) ** 2 for w, x, _ in points)
        dm = sum(w * (x - delay) * (y - time_s) for w, x, y in points) / max(spread, 1e-300)
        dm = max(dm, 0.0) * any(piece.dm for piece in pieces)
        return max(pieces, key=lambda piece: piece.snr)._replace(
            time_s=time_s - dm * delay,
            dm=dm,
            low_mhz=min(piece.low_mhz for piece in pieces),
            high_mhz=max(piece.high_mhz for piece in pieces),
            snr=hypot(*(piece.snr for piece in pieces)),
        )


def shared_band(one: StripeEvent, other: StripeEvent) -> float:
    """The share of the narrower one's range that both cover. Negative if there is a gap."""
    common_mhz = min(one.high_mhz, other.high_mhz) - max(one.low_mhz, other.low_mhz)
    return common_mhz / min(one.high_mhz - one.low_mhz, other.high_mhz - other.low_mhz)


def _add_view(listed: list[StripeEvent], view: StripeEvent, law: Law) -> None:
    """List it, unless it is another view of one that is listed."""
    for place, event in enumerate(listed):
        if view.kept and 2 * view.snr < event.snr and law.cross(event, view):
            return  # a slice through it
        if law.apart(event, view) >= 1:
            continue
        overlaps = shared_band(event, view) > 0.5
        if event.kept and not view.kept:
            if overlaps and view.snr < event.snr:
                return
        elif not event.kept and is_much_wider(event, view):
            continue  # a spark within a slow swell is a thing of its own
        elif overlaps:
            # The judge says more than that it was removed.
            is_whole = 2 * (view.high_mhz - view.low_mhz) > event.high_mhz - event.low_mhz
            if view.dm and not event.dm and is_whole and not is_much_wider(view, event):
                listed[place] = view._replace(snr=event.snr)
            return
        elif event.kept and is_same_dm(event, view):
            listed[place] = law.joined([event, view])
            return
    listed.append(view)


def is_much_wider(one: StripeEvent, other: StripeEvent) -> bool:
    return one.width_s > _VIEW_WIDTHS * other.width_s


def is_same_dm(one: StripeEvent, other: StripeEvent) -> bool:
    """As nearly as short pieces of a track can tell."""
    return min(one.dm, other.dm) >= 0.6 * max(one.dm, other.dm)

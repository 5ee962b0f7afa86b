"""Turns the events of each beam's blocks into those of an observation.

The pieces of a track become one event, and so does a removal that many beams share.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from ringrfi.base.band import Axes
from ringrfi.record.files import UNDATED_NS, Line, utc_text
from ringrfi.stripe.events import (
    PLAIN_SNR,
    Law,
    StripeEvent,
    is_much_wider,
    is_same_dm,
    shared_band,
)
from ringrfi.stripe.report import StripeReport

# Lines for one block of all the beams. They bound how fast a storm can fill the record.
MOST_KEPT, MOST_REMOVED = 64, 8
_POWER_A_PIECE = 16.0
# A track can be too faint for a while, or cross a band that is zapped. A burst is given longer.
_MOST_UNSEEN_BLOCKS, _MOST_UNSEEN_OF_A_BURST = 4, 16


@dataclass
class _Track:
    beam: int
    pieces: list[StripeEvent]
    whole: StripeEvent
    unseen_blocks: int = 0

    def is_plain(self) -> bool:
        """Whether it is more than noise gives, where each piece more is a chance more."""
        return self.whole.snr**2 >= PLAIN_SNR**2 + _POWER_A_PIECE * (len(self.pieces) - 1) or any(
            piece.snr >= PLAIN_SNR for piece in self.pieces
        )


def _differ(one: StripeEvent, other: StripeEvent) -> bool:
    """Two removals, of which one would lie within the other by chance."""
    return not one.kept and (is_much_wider(one, other) or is_much_wider(other, one))


class Tracker:
    def __init__(self, axes: Axes, start_ns: int) -> None:
        self._axes, self._law, self._dated = axes, Law(axes), start_ns != UNDATED_NS
        self._zero_ns = start_ns  # by the newest block's stamp, which can drift from the count
        self._open: list[_Track] = []
        self._unlisted = 0

    def add(
        self, time_s: float, time_ns: int, first_beam: int, reports: Sequence[StripeReport]
    ) -> list[Line]:
        """Take the block that starts then, and give the events that have ended."""
        self._zero_ns = time_ns - round(time_s * 1e9)
        earlier: dict[int, list[_Track]] = {}
        for track in self._open:
            track.unseen_blocks += 1
            earlier.setdefault(track.beam, []).append(track)
        for beam, report in enumerate(reports, first_beam):
            self._unlisted += report.unlisted_events
            faint = report.findings.faint_pieces() if report.findings else []
            for event in (*report.events, *faint):
                piece = event._replace(time_s=event.time_s + time_s)
                if found := self._continued(earlier.get(beam, ()), piece):
                    if shared_band(found.pieces[-1], piece) < 0.5 or found.unseen_blocks:
                        found.pieces.append(piece)
                        found.whole, found.unseen_blocks = self._law.joined(found.pieces), 0
                else:
                    self._open.append(_Track(beam, [piece], piece))
                    earlier.setdefault(beam, []).extend(self._open[-1:] * piece.kept)
        end_s = time_s + len(reports[0].spectrum_mask) * self._axes.sample_time
        tracks, ended, self._open = self._open, list[_Track](), []
        for track in tracks:
            (self._open if self._may_go_on(track, end_s) else ended).append(track)
        return self._lines(ended)

    def finish(self) -> list[Line]:
        """Give the events that were waiting for more blocks."""
        ended, self._open = self._open, []
        return self._lines(ended)

    def _continued(self, tracks: Sequence[_Track], piece: StripeEvent) -> _Track | None:
        nearest, least = None, 1.0
        for track in tracks:
            whole = track.whole
            if whole.kept != piece.kept or not is_same_dm(whole, piece) or _differ(whole, piece):
                continue
            apart = self._law.apart(whole, piece)
            if apart < least and (piece.dm or shared_band(whole, piece) > 0):
                nearest, least = track, apart
        return nearest

    def _may_go_on(self, track: _Track, end_s: float) -> bool:
        last_s = self._law.arrival_s(track.whole, self._law.bottom_mhz) + 2 * track.whole.width_s
        most = (
            _MOST_UNSEEN_OF_A_BURST
            if track.whole.kept and track.is_plain()
            else _MOST_UNSEEN_BLOCKS
        )
        return last_s > end_s and track.unseen_blocks < most

    def _lines(self, ended: list[_Track]) -> list[Line]:
        ended = sorted(filter(_Track.is_plain, ended), key=lambda track: -track.whole.snr)
        kept = [track for track in ended if track.whole.kept]
        lines = [self._line(track) for track in kept[:MOST_KEPT]]
        self._unlisted += len(kept) - len(lines)
        removed: list[tuple[StripeEvent, Line]] = []
        for track in (track for track in ended if not track.whole.kept):
            for event, line in removed:
                beams = line["other_beams"]
                is_new = track.beam != line["beam"] and track.beam not in beams
                if is_new and self._is_shared(event, track.whole):
                    beams.append(track.beam)
                    beams.sort()
                    break
            else:
                if len(removed) < MOST_REMOVED:
                    removed.append((track.whole, self._line(track)))
                else:
                    self._unlisted += 1
        lines += [line for _, line in removed]
        if lines:
            lines[-1]["unlisted"], self._unlisted = self._unlisted, 0
        return lines

    def _is_shared(self, one: StripeEvent, other: StripeEvent) -> bool:
        """Whether two beams' removals are one."""
        is_near = self._law.apart(one, other) < 1
        return is_near and shared_band(one, other) > 0 and not _differ(one, other)

    def _line(self, track: _Track) -> Line:
        event = track.whole
        return {
            "time_s": round(event.time_s, 6),
            "utc": utc_text(self._zero_ns + round(event.time_s * 1e9)) if self._dated else None,
            "beam": track.beam,
            "low_mhz": round(event.low_mhz, 3),
            "high_mhz": round(event.high_mhz, 3),
            "width_s": float(f"{event.width_s:.3g}"),
            "snr": round(event.snr, 1),
            "dm": round(event.dm, 2),
            "kept": event.kept,
            "reason": event.reason,
            "other_beams": [],
            "unlisted": 0,
        }

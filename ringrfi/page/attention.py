"""What in a record needs a person's attention, the gravest first."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ringrfi.page.clock import Clock, span_text
from ringrfi.record.files import DROPPED, LISTED_WITHIN_S
from ringrfi.record.history import History, Row
from ringrfi.record.occupancy import loss
from ringrfi.stripe.events import Law
from ringrfi.stripe.settings import PAPER_RISK

_LEAST_SPEEDUP = 2.0
_HEAVY_LOSS = 0.25
_GAP_S = 60.0
_DOUBTFUL_SNR, _DOUBTFUL_SHARE = 15.0, 0.1  # of the band


class Notice(NamedTuple):
    level: str  # alarm or warning
    text: str


def notices(history: History, clock: Clock) -> list[Notice]:
    rows = sorted((row for rows in history.rows.values() for row in rows), key=lambda row: row[0])
    alarms = [*_losses(rows, clock), *_bypass(history, clock)]
    warnings = [
        *history.troubles,
        *_slowness(rows, clock),
        *_heavy_losses(rows, clock),
        *_doubtful_events(history, clock),
        *_gaps(rows, clock),
        *_dropped_events(history, rows),
        *_settings(history, clock),
    ]
    return [Notice("alarm", text) for text in alarms] + [Notice("warning", t) for t in warnings]


def _losses(rows: list[Row], clock: Clock) -> Iterator[str]:
    if lost := sum(row.lost for row in rows):
        when = clock.text(max(rows, key=lambda row: row.lost).time_ns)
        yield f"Blocks lost: {lost:,}, with the most near {when}."


def _bypass(history: History, clock: Clock) -> Iterator[str]:
    if runs := [run for run in history.runs if run.header["settings"].get("bypass")]:
        span = span_text(sum(run.last_ns - run.first_ns for run in runs) / 1e9)
        when = clock.text(runs[0].first_ns)
        yield f"Bypass was on for {span}, first at {when}: nothing was removed."


def _slowness(rows: list[Row], clock: Clock) -> Iterator[str]:
    if slow := [row for row in rows if row.median_speedup < _LEAST_SPEEDUP]:
        worst = min(slow, key=lambda row: row.median_speedup)
        yield (
            f"The speed-up was under {_LEAST_SPEEDUP:g} for {_span_of(slow)}, "
            f"and {worst.median_speedup:.2g} at {clock.text(worst.time_ns)}."
        )


def _heavy_losses(rows: list[Row], clock: Clock) -> Iterator[str]:
    shares = np.array([loss(*row.taken).mean() for row in rows])
    if heavy := [rows[k] for k in np.flatnonzero(shares > _HEAVY_LOSS)]:
        yield (
            f"Over {_HEAVY_LOSS:.0%} of the band was replaced or subtracted for {_span_of(heavy)}, "
            f"and {shares.max():.0%} at {clock.text(rows[shares.argmax()].time_ns)}."
        )


def _doubtful_events(history: History, clock: Clock) -> Iterator[str]:
    """Were the judge wrong, these are where a burst would be."""
    band_mhz = min(abs(axes.channel_mhz) * axes.channels for axes in history.rows)
    law = Law(next(iter(history.rows)))
    for event in history.events(kept=False):
        low_mhz, high_mhz = event["low_mhz"], event["high_mhz"]
        sweeps = event["dm"] * (law.delay_s(low_mhz) - law.delay_s(high_mhz)) > event["width_s"]
        is_broad = high_mhz - low_mhz >= _DOUBTFUL_SHARE * band_mhz
        if sweeps and is_broad and event["snr"] >= _DOUBTFUL_SNR and not event["other_beams"]:
            yield (
                f"The strongest broad event with a DM that was not kept has S/N {event['snr']:.0f} "
                f"at DM {event['dm']:.0f}, in beam {event['beam']} at "
                f"{clock.text(event['time_ns'], 'milliseconds')}: {event['reason']}."
            )
            return


def _gaps(rows: list[Row], clock: Clock) -> Iterator[str]:
    gaps = [((b.time_ns - a.time_ns) / 1e9 - a.duration_s, b.time_ns) for a, b in pairwise(rows)]
    if gaps := [gap for gap in gaps if gap[0] > _GAP_S]:
        longest_s, end_ns = max(gaps)
        yield (
            f"Nothing was recorded for {span_text(sum(gap[0] for gap in gaps))}; "
            f"the longest gap, of {span_text(longest_s)}, ended at {clock.text(end_ns)}."
        )


def _dropped_events(history: History, rows: list[Row]) -> Iterator[str]:
    """Those that were listed in the first minutes may be from before the page begins."""
    first_ns = rows[0].time_ns + LISTED_WITHIN_S * 10**9
    listed = sum(row.listed for row in rows if row.time_ns >= first_ns)
    if (dropped := listed - history.counts.total()) > 0:
        yield f"At least {dropped:,} events are left out: {DROPPED}."


def _settings(history: History, clock: Clock) -> Iterator[str]:
    if changes := [(b, text) for a, b in pairwise(history.runs) if (text := b.changes_from(a))]:
        run, text = changes[-1]
        yield f"The settings last changed at {clock.text(run.first_ns)}: {text}."
    if any(run.header["settings"].get("preset") == "paper" for run in history.runs):
        yield f"{PAPER_RISK.capitalize()}."


def _span_of(rows: list[Row]) -> str:
    return span_text(sum(row.duration_s for row in rows))

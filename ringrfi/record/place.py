"""What the record says was done at a candidate's place."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ringrfi.base.band import Axes
from ringrfi.errors import RingrfiError
from ringrfi.formats.base.spectra import check_band
from ringrfi.formats.masks.mask import MaskBlock, MaskFile
from ringrfi.formats.moment import Moment
from ringrfi.record.files import DROPPED, LISTED_WITHIN_S, UNDATED_NS, Line, RecordFile, utc_text
from ringrfi.record.occupancy import mean_of, range_of, range_text, worst_runs
from ringrfi.stripe.events import Law

NEAR_S = 0.05  # a search's time and DM are not exact
_MOST_EVENTS = 10

Files = Mapping[str, Sequence[Path]]


@dataclass(frozen=True)
class _Place:
    header: Line  # of its observation
    axes: Axes
    time_s: float
    dm: float
    beam: int | None

    def is_in(self, header: Line) -> bool:
        return all(header.get(key) == self.header[key] for key in ("start_ns", "channels"))

    @property
    def end_s(self) -> float:
        return self.time_s + self.axes.sweep_s(self.dm)


def describe_place(files: Files, moment: Moment, dm: float, beam: int | None) -> list[str]:
    """Lines for a person. The time is that at the top of the band."""
    place = _locate(files, moment, dm, beam)
    header, settings = place.header, place.header["settings"]
    when = f"{place.time_s:.3f} s into {header['source'] or 'the observation'}"
    if header["start_ns"] != UNDATED_NS:
        when += f" ({utc_text(header['start_ns'] + round(place.time_s * 1e9), 'milliseconds')})"
    how = "bypass" if settings.get("bypass") else f"the {settings.get('preset')} preset"
    around = _stretches(files["occupancy"], place)
    return [
        f"At {when}, DM {dm:g}, STRIPE ran with {how}.",
        *(_events(files["events"], place, around) if how == "the robust preset" else []),
        *_masks(files["mask"], place),
        *_occupancy(around, place),
    ]


def _opened(paths: Sequence[Path], kind: str) -> Iterator[RecordFile]:
    for path in paths:
        with contextlib.suppress(FileNotFoundError):  # a running daemon drops its oldest
            if path.stat().st_size:
                yield RecordFile(path, kind)


def _locate(files: Files, moment: Moment, dm: float, beam: int | None) -> _Place:
    """A daemon's occupancy says which observation it was. The files of `clean` hold just one."""
    stretches = list(_opened(files["occupancy"], "occupancy"))
    if stretches:
        return _Place(*_covering(stretches, moment), dm, beam)
    others: list[MaskFile | RecordFile] = [
        *map(MaskFile, files["mask"]),
        *_opened(files["events"], "events"),
    ]
    if not others:
        raise RingrfiError("nothing has been recorded yet")
    header, axes = others[-1].header, others[-1].axes
    check_band("the record", axes)
    time_s = (moment.ns - header["start_ns"] * moment.absolute) / 1e9
    place = _Place(header, axes, time_s, dm, beam)
    if not all(place.is_in(other.header) for other in others):
        raise RingrfiError("those files are of more than one observation: name those of one")
    _check_within(place, [other for other in others if isinstance(other, MaskFile)])
    return place


def _check_within(place: _Place, masks: list[MaskFile]) -> None:
    """Only masks say how long an observation was."""
    nothing = f"the record has nothing at that time: {place.time_s:.3f} s is"
    if place.end_s < 0:
        raise RingrfiError(f"{nothing} before the observation began")
    first = int(place.time_s // place.axes.sample_time)
    if masks and not any(next(mask.between(first, math.inf), None) for mask in masks):
        raise RingrfiError(f"{nothing} after the last mask")


def _covering(files: list[RecordFile], moment: Moment) -> tuple[Line, Axes, float]:
    newest_ns, held = files[-1].header["start_ns"], []
    for file in reversed(files):
        if moment.absolute or file.header["start_ns"] == newest_ns:
            for line in file:
                start_ns = line["time_ns"] if moment.absolute else round(line["time_s"] * 1e9)
                held += [start_ns, start_ns + round(line["duration_s"] * 1e9)]
                if start_ns <= moment.ns <= held[-1] + 1000:
                    check_band(file.path, file.axes)
                    return file.header, file.axes, line["time_s"] + (moment.ns - start_ns) / 1e9
    what, ends = "runs", (min(held, default=0), max(held, default=0))
    if ends[0] < moment.ns < ends[1]:
        before, after = [ns for ns in held if ns < moment.ns], [ns for ns in held if ns > moment.ns]
        what, ends = "has a gap", (max(before), min(after))
    first, last = (
        utc_text(ns, "seconds") if moment.absolute else f"{ns / 1e9:.1f} s" for ns in ends
    )
    whole = "it" if moment.absolute else "its newest observation"
    raise RingrfiError(
        f"the record has nothing at that time: {whole} {what} from {first} to {last}"
    )


def _events(paths: Sequence[Path], place: _Place, around: list[Line]) -> list[str]:
    law, found, unlisted = Law(place.axes), list[tuple[bool, float, int, Line]](), 0
    dropped = sum(line["listed"] for line in around)
    first_s = min((line["time_s"] for line in around), default=0) - LISTED_WITHIN_S
    last_s = max((line["time_s"] + line["duration_s"] for line in around), default=0)
    for file in _opened(paths, "events"):
        for event in file if place.is_in(file.header) else ():
            if event["time_s"] <= last_s:
                dropped -= event["time_s"] + event["dm"] * law.delay_s(event["low_mhz"]) >= first_s
            if place.time_s - 1 < event["time_s"] < place.end_s + 1:
                unlisted += event["unlisted"]
            if place.beam not in (None, event["beam"], *event["other_beams"]):
                continue
            early, late = sorted(
                event["time_s"] - place.time_s + (event["dm"] - place.dm) * law.delay_s(event[end])
                for end in ("low_mhz", "high_mhz")
            )
            reach_s = event["width_s"] + NEAR_S
            if early < reach_s and late > -reach_s:  # it touches the candidate's track
                crosses = max(-early, late) > reach_s or event["width_s"] > 4 * NEAR_S
                found.append((crosses, -event["snr"], len(found), event))
    lines = [
        f"{'Crossing it' if crosses else 'On it'}: {event_text(event)}."
        for crosses, _, _, event in sorted(found)[:_MOST_EVENTS]
    ]
    if len(found) > len(lines):
        lines.append(f"{len(found) - len(lines)} weaker events also touch it.")
    if unlisted:
        lines.append(f"About then, {unlisted} weaker events were left out of the record.")
    if dropped > 0:
        lines.append(f"Events of that time are missing: {DROPPED}.")
    return lines or ["No event is listed there." if paths else "There is no file of events."]


def event_text(event: Line) -> str:
    others = f" and {len(event['other_beams'])} more" * bool(event["other_beams"])
    return (
        f"S/N {event['snr']:.0f} at DM {event['dm']:.1f} and {event['time_s']:.3f} s, "
        f"{event['width_s'] * 1e3:.3g} ms wide, "
        f"{event['low_mhz']:.0f}-{event['high_mhz']:.0f} MHz, "
        f"in beam {event['beam']}{others}, was {'kept' if event['kept'] else 'not kept'}: "
        f"{event['reason']}"
    )


@dataclass
class _Track:
    """One beam's counts of the candidate's channels."""

    seen: int = 0
    causes: dict[str, int] = field(default_factory=dict)

    def add(self, block: MaskBlock, samples: np.ndarray) -> None:
        report, times = block.report, samples - block.first_sample
        channels = np.flatnonzero((times >= 0) & (times < len(report.spectrum_mask)))
        times, left = times[channels], np.ones(len(channels), np.bool_)
        self.seen += len(channels)
        for cause, hit in {
            "in lost blocks" if block.lost else "in patched spectra": report.spectrum_mask[times],
            "in whole channels": report.channel_mask[channels],
            "in short cuts": report.sample_mask[times, channels],
        }.items():
            self.causes[cause] = self.causes.get(cause, 0) + int(np.count_nonzero(hit & left))
            left &= ~hit

    @property
    def share(self) -> float:
        return sum(self.causes.values()) / self.seen


def _masks(paths: Sequence[Path], place: _Place) -> list[str]:
    axes, tracks = place.axes, dict[int, _Track]()
    samples = ((place.time_s + axes.delays_s(place.dm)) // axes.sample_time).astype(np.int64)
    for path in paths:
        with contextlib.suppress(FileNotFoundError):
            if path.stat().st_size and place.is_in((masks := MaskFile(path)).header):
                for block in masks.between(int(samples.min()), int(samples.max()) + 1):
                    if place.beam in (None, block.beam):
                        tracks.setdefault(block.beam, _Track()).add(block, samples)
    if not (tracks := {beam: track for beam, track in tracks.items() if track.seen}):
        return ["There is no mask of that place, to say which samples were replaced."]
    beam, worst = max(tracks.items(), key=lambda each: each[1].share)
    causes = [f"{count / worst.seen:.1%} {cause}" for cause, count in worst.causes.items() if count]
    line = f"In beam {beam}" + f", the worst of {len(tracks)}" * (len(tracks) > 1)
    line += f", {worst.share:.1%} of its track was replaced" + f": {', '.join(causes)}" * bool(
        causes
    )
    part = f" The masks hold only {worst.seen / axes.channels:.0%} of the track."
    return [f"{line}.{part * (worst.seen < axes.channels)}"]


def _stretches(paths: Sequence[Path], place: _Place) -> list[Line]:
    return [
        line
        for file in _opened(paths, "occupancy")
        for line in (file if place.is_in(file.header) else ())
        if place.time_s - line["duration_s"] <= line["time_s"] <= place.end_s
    ]


def _occupancy(lines: list[Line], place: _Place) -> list[str]:
    if not lines:
        return []
    taken = mean_of(lines)
    ranges = [range_text(range_of(place.axes, *taken, run)) for run in worst_runs(*taken)]
    return [
        f"Over the {sum(line['duration_s'] for line in lines):.0f} s around it, in all beams, "
        f"{taken[0].mean():.1%} of the samples were replaced, {taken[1].mean():.1%} of the noise's "
        f"power was subtracted, and {sum(line['lost'] for line in lines)} blocks were lost.",
        *[f"The worst ranges were {', '.join(ranges)}."] * bool(ranges),
    ]

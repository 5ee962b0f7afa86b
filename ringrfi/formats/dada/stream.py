"""What a DADA header says of its spectra, in a file or a ring, and the header of cleaned ones."""

import calendar
import datetime
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from ringrfi.base.band import Axes
from ringrfi.errors import FormatError
from ringrfi.formats.base.fields import clock_seconds, finite
from ringrfi.formats.base.spectra import MOST_CHANNELS, check_band
from ringrfi.formats.dada.header import DadaHeader

_MOST_BEAMS = 4096
_OTHER_NAMES = {"FREQ": "CFREQ", "BW": "BANDWIDTH"}  # which Heimdall looks for first
_COUNTS_OF_BYTES = ("BYTES_PER_SECOND", "FILE_SIZE", "TRANSFER_SIZE", "OBS_OVERLAP", "RESOLUTION")


@dataclass(frozen=True)
class Geometry:
    beams: int
    channels: int
    bits: int

    @property
    def spectrum_bytes(self) -> int:
        return self.channels * self.bits // 8

    @property
    def instant_bytes(self) -> int:
        """One spectrum of every beam."""
        return self.beams * self.spectrum_bytes

    def __str__(self) -> str:
        beams = f"{self.beams} beams x " * (self.beams > 1)
        return f"{self.instant_bytes:,} bytes ({beams}{self.channels} channels x {self.bits} bits)"


def is_given(header: DadaHeader, key: str) -> bool:
    return header.has(_name(header, key))


def names_in(header: DadaHeader, key: str) -> list[str]:
    """The names under which a header gives this quantity."""
    names = next((pair for pair in _OTHER_NAMES.items() if key in pair), (key,))
    return list(filter(header.has, names))


def is_same(value: str, other: str) -> bool:
    """Numbers are the same if they are as Heimdall reads them, in single precision."""
    try:
        return value == other or math.isclose(finite(value), finite(other), rel_tol=1e-7)
    except ValueError:
        return False


def clashing_names(header: DadaHeader) -> list[str]:
    """A warning for each quantity that has two values."""
    return [
        f"{header.path}: the DADA header has {key} {header.text(key)}, which is used, and "
        f"{other} {header.text(other)}, which Heimdall would use"
        for key, other in _OTHER_NAMES.items()
        if header.has(key)
        and header.has(other)
        and not is_same(str(header.text(key)), str(header.text(other)))
    ]


def why_not_spectra(header: DadaHeader) -> str:
    """Empty for a header of total-intensity spectra."""
    for key, wrong, kind in (
        ("NDIM", header.whole_number("NDIM", 1) != 1, "voltages"),
        ("STATE", header.text("STATE") in ("Nyquist", "Analytic"), "voltages"),
        ("NCHAN", header.whole_number("NCHAN", 0) == 1, "voltages"),
        ("NPOL", header.whole_number("NPOL", 1) != 1, "voltages or polarisations"),
    ):
        if wrong:
            return f"describes {kind} ({key} {header.text(key)})"
    return ""


def geometry_of(header: DadaHeader) -> Geometry:
    path = header.path
    if header.has("PADDED_SIZE"):
        raise FormatError(
            f"{path}: the DADA header has PADDED_SIZE, as for ARTS's buffers of [beam, channel, "
            "time]; STRIPE takes [beam, time, channel]"
        )
    if why := why_not_spectra(header):
        raise FormatError(f"{path}: the DADA header {why}; STRIPE takes total-intensity spectra")
    beams, channels = header.whole_number("NBEAM", 1), header.whole_number("NCHAN")
    for key, value, most in (("NBEAM", beams, _MOST_BEAMS), ("NCHAN", channels, MOST_CHANNELS)):
        if not 0 < value <= most:
            raise FormatError(f"{path}: {key} cannot be {value} (limits: 1 to {most})")
    bits = 32 if header.text("NBIT") == "-32" else header.whole_number("NBIT")
    if bits not in (8, 32):
        raise FormatError(f"{path}: NBIT is {bits}; spectra should be of 8 bits, or 32-bit floats")
    if header.has("ORDER"):
        order = str(header.text("ORDER"))
        # An axis of length 1 may stand anywhere. S, for signal, is the usual letter for a beam.
        if re.sub("P" if beams > 1 else "[PSB]", "", order.upper()) not in (
            ("STF", "BTF") if beams > 1 else ("TF",)
        ):
            raise FormatError(
                f"{path}: ORDER is {order[:40]}; it should be TF, or STF for several beams"
            )
    return Geometry(beams, channels, bits)


def stated_turn_bytes(header: DadaHeader, geometry: Geometry) -> int | None:
    """How many bytes go by before the first of several beams comes round again."""
    resolution = header.whole_number("RESOLUTION", 0) if geometry.beams > 1 else 0
    return resolution if resolution and resolution % geometry.instant_bytes == 0 else None


def axis_getters(header: DadaHeader, channels: int) -> dict[str, Callable[[], Any]]:
    """By SIGPROC's keys. FREQ is the middle of the band, and TSAMP is in microseconds."""

    def number(key: str) -> float:
        return header.get(_name(header, key), finite, "a number")

    return {
        "tsamp": lambda: number("TSAMP") / 1e6,
        "fch1": lambda: number("FREQ") - number("BW") / channels * (channels - 1) / 2,
        "foff": lambda: number("BW") / channels,
    }


def time_ns(header: DadaHeader, sample_time: float, spectra: int) -> int:
    """Unix time, so many spectra after UTC_START."""
    start_s = header.get("UTC_START", _utc_s, "a time such as 2026-01-31-12:00:00")
    start_s += Fraction(header.whole_number("PICOSECONDS", 0), 10**12)
    found = round((start_s + spectra * Fraction(sample_time)) * 10**9)
    if not 0 <= found < 2**63:
        raise FormatError(f"{header.path}: UTC_START and OBS_OFFSET give no time from 1970 to 2262")
    return found


class Stream:
    """An observation in a ring whose buffers have this size."""

    def __init__(self, header: DadaHeader, buffer_bytes: int) -> None:
        self.header, path = header, header.path
        self.geometry = geometry = geometry_of(header)
        found = {key: get() for key, get in axis_getters(header, geometry.channels).items()}
        self.axes = Axes(geometry.channels, found["tsamp"], found["fch1"], found["foff"])
        if not 1e-9 <= found["tsamp"] <= 1e3:
            raise FormatError(f"{path}: TSAMP cannot be {header.text('TSAMP')} microseconds")
        if not found["foff"]:
            raise FormatError(f"{path}: BW cannot be 0")
        check_band(path, self.axes)
        if buffer_bytes % geometry.instant_bytes:
            raise FormatError(
                f"{path}: a buffer of {buffer_bytes:,} bytes does not hold whole spectra; "
                f"give dada_db -b a multiple of {geometry}"
            )
        if (turn_bytes := stated_turn_bytes(header, geometry)) not in (None, buffer_bytes):
            raise FormatError(
                f"{path}: RESOLUTION says that the beams come round every {turn_bytes:,} bytes, "
                f"but a buffer has {buffer_bytes:,}; they should be the same"
            )
        offset_bytes = header.whole_number("OBS_OFFSET", 0)
        self.earlier_spectra, spare_bytes = divmod(offset_bytes, geometry.instant_bytes)
        if spare_bytes:
            raise FormatError(
                f"{path}: the data start within a spectrum: OBS_OFFSET {offset_bytes} is not a "
                f"multiple of {geometry}"
            )
        self.start_ns = time_ns(header, self.axes.sample_time, self.earlier_spectra)
        self.cleaned_geometry = Geometry(geometry.beams, geometry.channels, 8)

    def cleaned_header(self, spectra: int, buffer_bytes: int, header_bytes: int) -> bytes | None:
        """For 8-bit output from so many spectra on, in buffers of these sizes. None if too long."""
        header, shrink = self.header, self.geometry.bits // 8
        offset_bytes = (self.earlier_spectra + spectra) * self.cleaned_geometry.instant_bytes
        changes: dict[str, object] = {"NBIT": 8, "OBS_OFFSET": offset_bytes}
        for key in _COUNTS_OF_BYTES if shrink > 1 else ():
            if re.fullmatch(r"[0-9]{1,18}(\.[0-9]*)?([eE]\+?[0-9]{1,2})?", header.text(key) or ""):
                changes[key] = -(-Fraction(str(header.text(key))) // shrink)
        if self.geometry.beams > 1:
            changes["RESOLUTION"] = buffer_bytes
        for size_bytes in (header.whole_number("HDR_SIZE", header_bytes), header_bytes):
            changed = header.changed(changes | {"HDR_SIZE": size_bytes})
            if 0 < size_bytes <= header_bytes and (raw := changed.padded(size_bytes - 1)):
                return raw.ljust(header_bytes, b"\0")  # C reads it up to a NUL
        return None


def _name(header: DadaHeader, key: str) -> str:
    other = _OTHER_NAMES.get(key, key)
    return other if header.has(other) and not header.has(key) else key


def _utc_s(text: str) -> Fraction:
    if not (found := re.fullmatch(r"(\d{4})-(\d\d?)-(\d\d?)[-T](.*?)Z?", text)):
        raise ValueError(text)
    day = datetime.date(*map(int, found.groups()[:3]))
    return calendar.timegm(day.timetuple()) + clock_seconds(found[4])

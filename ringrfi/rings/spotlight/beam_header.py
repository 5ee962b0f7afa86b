"""SPOTLIGHT's beam header, in its 2025 and 2024 layouts."""

import dataclasses
import struct
from dataclasses import dataclass
from typing import Any, NamedTuple

from ringrfi.base.band import Axes
from ringrfi.errors import RingNotFoundError, WrongRingError
from ringrfi.rings.model import Observation
from ringrfi.rings.spotlight.sysv import Segment

SIZES_BYTES = {2025: 834_168, 2024: 834_192}
BLOCK_SAMPLES = 800

# Name: struct code and offset in the 2025 layout.
_FIELDS = {
    "source": ("32s", 40096),
    "source_ra": ("d", 40152),
    "source_dec": ("d", 40160),
    "frequency": ("d", 40200),
    "net_sign": ("i", 40292),
    "channels": ("i", 724116),
    "f_step": ("f", 724160),
    "clock": ("f", 724164),
    "final_bw": ("d", 789776),
    "host": ("i", 790048),
    "interval": ("d", 790184),
    "beam_type": ("i", 790344),
    "stokes": ("i", 790360),
    "all_beams": ("i", 791580),
    "beams": ("h", 791584),
    "beam_ra": ("f", 791588),  # the first of one for each beam
    "beam_dec": ("f", 801860),
}
_MOST_BEAMS = 2568
_MOVED_FROM = 790200  # the 2024 layout's wider antenna masks push everything after them along
_CLOCK_HZ = 400e6
_PC_BEAM = 4


class Setup(NamedTuple):
    """What of the header cannot change within one FRBRing."""

    axes: Axes
    beams: int
    first_beam: int


@dataclass(frozen=True)
class BeamHeader:
    axes: Axes
    beams: int
    first_beam: int = 0
    source: str = ""
    raw: bytes = dataclasses.field(default=b"", repr=False)

    @property
    def setup(self) -> Setup:
        return Setup(self.axes, self.beams, self.first_beam)

    def observation(self, start_ns: int) -> Observation:
        return Observation(
            start_ns=start_ns,
            sample_time=self.axes.sample_time,
            first_mhz=self.axes.first_mhz,
            channel_mhz=self.axes.channel_mhz,
            source=self.source,
            first_beam=self.first_beam,
        )

    def positions_rad(self, beam: int) -> list[tuple[float, float]]:
        """The beam's own RA and Dec, and then the source's. One that was never set is left out."""
        found = [(_read(self.raw, "source_ra"), _read(self.raw, "source_dec"))]
        if beam < _MOST_BEAMS:
            found.insert(0, (_read(self.raw, "beam_ra", beam), _read(self.raw, "beam_dec", beam)))
        return list(filter(any, found))


def _offset(name: str, size_bytes: int) -> int:
    offset = _FIELDS[name][1]
    return offset + (size_bytes - SIZES_BYTES[2025]) * (offset >= _MOVED_FROM)


def _read(raw: bytes, name: str, element: int = 0) -> Any:
    form = struct.Struct(f"<{_FIELDS[name][0]}")
    return form.unpack_from(raw, _offset(name, len(raw)) + element * form.size)[0]


class HeaderWatch:
    def __init__(self, key: int, direction: str) -> None:
        self.segment = found = Segment(key, "the beam header")
        self._direction = direction
        self._latest: BeamHeader | None = None
        if len(found.data) not in SIZES_BYTES.values():
            raise WrongRingError(
                f"{found.name} is {len(found.data):,} bytes; the known layouts are "
                + " and ".join(f"{size:,} ({year})" for year, size in SIZES_BYTES.items())
            )

    def read(self) -> BeamHeader:
        """The header now: the same object for as long as no byte of it changes."""
        if self.segment.removed:
            raise RingNotFoundError(self.segment.name)
        # startswith compares where the bytes lie; == would need a copy of them at every look.
        if self._latest is None or not self._latest.raw.startswith(self.segment.data.data):
            self._latest = self._parse(self.segment.data.tobytes())
        return self._latest

    def _parse(self, raw: bytes) -> BeamHeader:
        field = {name: _read(raw, name) for name in _FIELDS}
        width = abs(field["f_step"])
        if field["frequency"] < 1e5:  # SPOTLIGHT's own simulator stores MHz and microseconds
            first_mhz, sample_time = field["frequency"], field["interval"] / 1e6
            width_mhz = width if width < 10 else width / 1e6
        else:
            first_mhz, width_mhz = field["frequency"] / 1e6, width / 1e6
            sample_time = field["final_bw"] * field["interval"] / (field["clock"] or float("nan"))
        # Its writer may not have filled it in yet, so a wrong value is a reason to wait.
        for name, value, low, high in (
            ("channel count", field["channels"], 1, 1 << 20),
            ("beam count", field["beams"], 1, _MOST_BEAMS),
            ("host number", field["host"], 0, _MOST_BEAMS),
            ("frequency", first_mhz, 1, 1e6),
            ("channel width", width_mhz, 1e-9, 1e6),
            ("sample time", sample_time, 1e-9, 1e3),
        ):
            if not low <= value <= high:
                raise RingNotFoundError(f"{self.segment.name} to make sense: its {name} is {value}")
        ascending = self._direction == "ascending"
        ascending |= self._direction == "header" and field["net_sign"] == -1
        return BeamHeader(
            Axes(field["channels"], sample_time, first_mhz, width_mhz if ascending else -width_mhz),
            beams=field["beams"],
            first_beam=field["host"] * field["beams"],
            source=field["source"].partition(b"\0")[0].decode(errors="replace"),
            raw=raw,
        )


def pack_header(header: BeamHeader, year: int) -> bytes:
    """A header such as the correlator writes, for host 0."""
    axes, raw = header.axes, bytearray(SIZES_BYTES[year])
    values = {
        "source": header.source.encode()[:31],
        "frequency": axes.first_mhz * 1e6,
        "net_sign": -1 if axes.channel_mhz > 0 else 1,
        "channels": axes.channels,
        "f_step": abs(axes.channel_mhz) * 1e6,
        "clock": _CLOCK_HZ,
        "final_bw": 1.0,
        "interval": axes.sample_time * _CLOCK_HZ,
        "beam_type": _PC_BEAM,
        "stokes": 1,
        "all_beams": header.beams,
        "beams": header.beams,
    }
    for name, value in values.items():
        struct.pack_into(f"<{_FIELDS[name][0]}", raw, _offset(name, len(raw)), value)
    return bytes(raw)

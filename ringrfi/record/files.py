"""Files of events and of occupancy: a header, and then one JSON object a line."""

import datetime
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pydantic_core import SchemaValidator
from pydantic_core import core_schema as schema

from ringrfi import __version__
from ringrfi.base.band import Axes
from ringrfi.errors import FormatError
from ringrfi.formats.base.spectra import unix_ns_from_mjd
from ringrfi.formats.masks.mask import DAMAGE, header_axes, settings_in_force
from ringrfi.stripe.settings import StripeSettings

Line = dict[str, Any]

KINDS = ("mask", "events", "occupancy")
VERSION = 1
UNDATED_NS = unix_ns_from_mjd(0)  # the start of a file that gives none
LISTED_WITHIN_S = 120  # of its time, an event's track has ended and its line is written
DROPPED = "the record had no room for them, or its disk was full or slow"

_LONGEST_LINE_BYTES, _TAIL_BYTES = 1 << 25, 1 << 14
_NUMBER, _COUNT = schema.float_schema(gt=-9e9, lt=9e9), schema.int_schema(ge=0, lt=2**62)
_TEXT, _NUMBERS = schema.str_schema(), schema.list_schema(schema.float_schema(ge=0, lt=9e9))
_TIME_NS = schema.int_schema(gt=-(2**63), lt=2**63)
# A night can have 300,000 lines, so pydantic's core parses and checks them in one go.
_FIELDS: dict[str, dict[str, Any]] = {
    "header": {
        **{"start_ns": _TIME_NS, "source": schema.any_schema(), "release": _TEXT},
        "settings": schema.dict_schema(),
    },
    "events": {
        **dict.fromkeys(("time_s", "dm", "width_s", "low_mhz", "high_mhz", "snr"), _NUMBER),
        **{"beam": _COUNT, "other_beams": schema.list_schema(_COUNT), "unlisted": _COUNT},
        **{"kept": schema.bool_schema(), "reason": _TEXT, "utc": schema.nullable_schema(_TEXT)},
    },
    "occupancy": {
        **{"time_s": _NUMBER, "duration_s": _NUMBER, "time_ns": _TIME_NS},
        **dict.fromkeys(("blocks", "lost", "listed", "unlisted"), _COUNT),
        **dict.fromkeys(("replaced", "subtracted", "speedups"), _NUMBERS),
    },
}


def header_for(axes: Axes, start_ns: int, source: str, settings: StripeSettings) -> Line:
    return {
        "release": __version__,
        **vars(axes),
        "start_ns": start_ns,
        "source": source,
        "settings": settings_in_force(settings, axes),
    }


def header_line(kind: str, header: Line) -> str:
    return as_lines([{"format": f"ringrfi-{kind}", "version": VERSION, **header}])


def as_lines(lines: Iterable[Line]) -> str:
    return "".join(json.dumps(line, separators=(",", ":")) + "\n" for line in lines)


def utc_text(time_ns: int, timespec: str = "microseconds") -> str:
    since = datetime.timedelta(microseconds=(time_ns + 500) // 1000)
    return (datetime.datetime(1970, 1, 1) + since).isoformat(timespec=timespec) + "Z"


def file_name(ring: str, kind: str) -> str:
    return f"{ring}-{datetime.datetime.now(datetime.UTC):%Y%m%dT%H%M%S.%fZ}.{kind}"


def files_of(directory: Path, ring: str, kind: str) -> list[Path]:
    """A daemon's, the oldest first."""
    return sorted(directory.glob(f"{ring}-????????T??????.??????Z.{kind}"))


def kind_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(64)
    for kind in KINDS:
        if start.startswith(b'{"format":"ringrfi-%b"' % kind.encode()):
            return kind
    raise FormatError(f"{path} is not a ringrfi file of events, occupancy or masks")


class RecordFile:
    """A file's header, and its lines when iterated."""

    def __init__(self, path: Path, kind: str) -> None:
        self.path, self._parse = path, _validator(kind).validate_json
        with path.open("rb") as file:
            first = file.readline(_LONGEST_LINE_BYTES)
        try:
            self.header: Line = json.loads(first)
            if (version := self.header["version"]) != VERSION:
                raise FormatError(f"{path} has {kind} version {version}; this ringrfi reads 1")
            _validator("header").validate_python(self.header, strict=True)
            self.axes = header_axes(path, self.header)
        except DAMAGE:
            raise FormatError(f"{path}: line 1 is damaged") from None

    def __iter__(self) -> Iterator[Line]:
        with self.path.open("rb") as file:
            file.readline()
            for number, line in enumerate(file, 2):
                if not line.endswith(b"\n"):
                    return  # a daemon is still writing it
                try:
                    yield self._parse(line)
                except DAMAGE:
                    raise FormatError(f"{self.path}: line {number} is damaged") from None

    def last(self) -> Line | None:
        """The last whole line, without reading the rest. None if that cannot be had."""
        with self.path.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
            lines = file.read().split(b"\n")[1:-1]
        try:
            return self._parse(lines[-1]) if lines else None
        except DAMAGE:
            return None


def _validator(kind: str) -> SchemaValidator:
    fields = {key: schema.typed_dict_field(field) for key, field in _FIELDS[kind].items()}
    return SchemaValidator(schema.typed_dict_schema(fields))

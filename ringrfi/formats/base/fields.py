"""The `key: value` text headers that GMRT files have beside them."""

import calendar
import datetime
import math
import re
import unicodedata
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import TypeVar

from ringrfi.base.text import read_text
from ringrfi.errors import FormatError
from ringrfi.formats.base.spectra import Header, mjd_from_unix_ns

Value = TypeVar("Value")

GMRT_TELESCOPE_ID = GMRT_MACHINE_ID = 7
_LIMIT_BYTES = 1 << 20
_IST_AHEAD_S = 19800


class Fields:
    """Keys match whatever their case and spacing. Lines without the separator are `others`."""

    def __init__(self, path: Path, separator: str) -> None:
        self.path = path
        self.others: list[str] = []
        self.notes: list[str] = []
        self._values: dict[str, list[str]] = {}
        text = unicodedata.normalize("NFKC", read_text(path, _LIMIT_BYTES))
        for line in re.sub("[\u200b\ufeff]", "", text).replace("\N{MINUS SIGN}", "-").split("\n"):
            key, found, value = line.partition(separator)
            if found and not key.lstrip().startswith("#"):
                self._values.setdefault(_plain(key), []).append(value.strip())
            else:
                self.others.append(line)

    def get(self, key: str, convert: Callable[[str], Value]) -> Value | None:
        """A key's value, or None if it is absent, blank or NA."""
        values = set(self._values.get(_plain(key), ())) - {"", "NA"}
        if len(values) > 1:
            raise FormatError(f"{self.path}: '{key}' is given twice, with different values")
        try:
            return convert(*values) if values else None
        except (ValueError, OverflowError):
            raise FormatError(f"{self.path}: '{key}' cannot be {values.pop()[:40]!r}") from None

    def text(self, key: str) -> str | None:
        return self.get(key, str)

    def number(self, key: str, divisor: float = 1) -> float | None:
        return self.get(key, lambda value: finite(value) / divisor)

    def whole(self, key: str) -> int | None:
        return self.get(key, _whole)

    def position(self, get: Callable[[], Header | None]) -> Header:
        """No option can mend a bad one, and the data are good without it."""
        try:
            return get() or {}
        except FormatError as error:
            self.notes.append(f"{error}, so the position is left out")
            return {}

    def start_mjd_from_ist(self) -> float | None:
        day_s, clock_s = self.get("Date", _day_s), self.get("IST Time", clock_seconds)
        if day_s is None or clock_s is None:
            return None
        return mjd_from_unix_ns(round((day_s + clock_s - _IST_AHEAD_S) * 10**9))


def finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def clock_seconds(text: str) -> Fraction:
    found = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]?\d):([0-6]?\d(?:\.\d{0,20})?)", text)
    if not found:
        raise ValueError(text)
    return 3600 * int(found[1]) + 60 * int(found[2]) + Fraction(found[3])


def _sexagesimal(value: float) -> float:
    """Hours or degrees as SIGPROC stores them: ddmmss.s."""
    minutes, seconds = divmod(round(abs(value) * 3600, 5), 60)
    whole, minutes = divmod(minutes, 60)
    return math.copysign(10000 * whole + 100 * minutes + seconds, value)


def radian_position(ra_rad: float, dec_rad: float) -> Header:
    """Empty, if these cannot be radians."""
    if not (abs(ra_rad) < 7 and abs(dec_rad) < 1.571):
        return {}
    hours = math.degrees(ra_rad) / 15 % 24
    return {"src_raj": _sexagesimal(hours), "src_dej": _sexagesimal(math.degrees(dec_rad))}


def colon_position(ra: str, dec: str) -> Header:
    """From hh:mm:ss.s and dd:mm:ss.s."""
    hours, degrees = _colon_angle(ra), _colon_angle(dec)
    if not 0 <= hours <= 24 or abs(degrees) > 90:
        raise ValueError(ra, dec)
    return {"src_raj": _sexagesimal(hours), "src_dej": _sexagesimal(degrees)}


def _colon_angle(text: str) -> float:
    parts = [abs(finite(part)) for part in re.split(r"\s*[:\s]\s*", text.strip())]
    # A lone number could be hours, degrees or radians.
    if len(parts) > 3 or (len(parts) == 1 and parts[0]) or max(parts[1:], default=0) > 60:
        raise ValueError(text)
    value = sum(part / 60**place for place, part in enumerate(parts))
    return -value if text.strip().startswith("-") else value


def _whole(text: str) -> int:
    if not (value := finite(text)).is_integer() or abs(value) >= 2**31:
        raise ValueError(text)
    return int(value)


def _day_s(text: str) -> int:
    """Day, month and year, as the observatory writes them; or the year first."""
    first, month, last = map(int, re.split("[/:.-]", text))
    year, day = (first, last) if first > 31 else (last, first)
    if year < 1970:
        raise ValueError(text)
    return calendar.timegm(datetime.date(year, month, day).timetuple())


def _plain(key: str) -> str:
    return "".join(key.lower().split())

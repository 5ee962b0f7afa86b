"""Times as people type them."""

import contextlib
import datetime
import re
from dataclasses import dataclass

from ringrfi.errors import SettingsError
from ringrfi.formats.base.spectra import unix_ns_from_mjd


@dataclass(frozen=True)
class Moment:
    """A time as a user gives it."""

    ns: int
    absolute: bool  # Unix time, or else time since the newest observation began

    @classmethod
    def parse(cls, text: str) -> "Moment":
        with contextlib.suppress(ValueError, OverflowError):
            if abs((moment := cls._parsed(text)).ns) < 2**63:
                return moment
        raise SettingsError(
            f"{text!r} is not a time: give seconds into the observation, "
            "UTC as 2026-01-31T12:00:00.5, or mjd:61071.5"
        )

    @classmethod
    def _parsed(cls, text: str) -> "Moment":
        if text.lower().startswith("mjd"):
            return cls(unix_ns_from_mjd(float(text[3:].lstrip(": "))), absolute=True)
        if not re.match(r"\d{4}-\d\d-", text):
            return cls(round(float(text) * 1e9), absolute=False)
        when = datetime.datetime.fromisoformat(text)
        since = when.replace(tzinfo=when.tzinfo or datetime.UTC).replace(microsecond=0)
        return cls(int(since.timestamp()) * 10**9 + when.microsecond * 1000, absolute=True)

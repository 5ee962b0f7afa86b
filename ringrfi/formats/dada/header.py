"""The text header of a DADA file or ring: a key and its value on each line."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

from ringrfi.errors import FormatError

Value = TypeVar("Value")

LINE_START = rb"(?:^|[\r\n])(?:\xef\xbb\xbf)?[ \t]*"

_BLANK = b"\0 \r\n"
_BARE_CR = rb"\r(?=[^\r\n])"
_KEYS_READ = (
    "HDR_SIZE NCHAN NBIT NPOL NDIM NBEAM ORDER STATE RESOLUTION FREQ CFREQ BW BANDWIDTH TSAMP "
    "UTC_START PICOSECONDS OBS_OFFSET OBS_OVERLAP BYTES_PER_SECOND FILE_SIZE TRANSFER_SIZE "
    "SOURCE RA DEC TELESCOPE INSTRUMENT"
)


class MissingKeyError(FormatError):
    """A header lacks a key that is needed."""


class DadaHeader:
    """`path` names it in errors. As in PSRDADA, the first line with a key counts.

    Unlike PSRDADA, it takes a bare CR for a line's end, and any case if a key is not in capitals.
    """

    def __init__(self, path: Path, raw: bytes) -> None:
        self.path, self.raw = path, raw

    def text(self, key: str) -> str | None:
        found = self._find(key)
        return found["value"].decode(errors="replace") if found else None

    def has(self, key: str) -> bool:
        """PSRDADA's templates say `unset` where a value is still to come."""
        return self.text(key) not in (None, "", "unset")

    def get(self, key: str, convert: Callable[[str], Value], kind: str) -> Value:
        if not self.has(key):
            raise MissingKeyError(f"{self.path}: the DADA header has no {key}")
        text = str(self.text(key))
        try:
            return convert(text)
        except (ValueError, OverflowError):
            raise FormatError(f"{self.path}: {key} should be {kind}, got {text[:40]!r}") from None

    def whole_number(self, key: str, default: int | None = None) -> int:
        if default is not None and not self.has(key):
            return default
        return self.get(key, _whole, "a whole number")

    def changed(self, values: Mapping[str, object]) -> "DadaHeader":
        """With these values in place of its own, or added. Every other byte stays."""
        header = DadaHeader(self.path, self._text_bytes)
        for key, value in values.items():
            raw, text = header.raw, str(value).encode()
            if found := header._find(key):
                start, stop = found.span("value")
                header.raw = raw[:start] + text.ljust(stop - start) + raw[stop:]
            else:
                header.raw = b"%b\n%-12b %b\n" % (raw.rstrip(_BLANK), key.encode(), text)
        return header

    def oddities(self) -> list[str]:
        """A line for each way in which PSRDADA's own programs would fail to read it."""
        found = []
        if keys := [each["key"].decode() for each in self._not_in_capitals()]:
            found.append(f"has keys that are not in capitals ({', '.join(keys)})")
        if re.search(_BARE_CR, self._text_bytes):
            found.append("has lines that end in a bare CR")
        return [
            f"{self.path}: the DADA header {each}; ringrfi reads it, but PSRDADA's programs cannot"
            for each in found
        ]

    def without_oddities(self) -> "DadaHeader":
        raw = bytearray(re.sub(_BARE_CR, b"\n", self._text_bytes))
        for found in self._not_in_capitals():
            raw[slice(*found.span("key"))] = found["key"].upper()
        return DadaHeader(self.path, bytes(raw))

    def padded(self, size_bytes: int) -> bytes | None:
        """None if it does not fit."""
        if self.raw[size_bytes:].strip(_BLANK):
            return None
        return self.raw[:size_bytes].ljust(size_bytes, b"\0")

    @property
    def _text_bytes(self) -> bytes:
        """What follows a NUL may be left from an earlier header in the same buffer."""
        return self.raw.partition(b"\0")[0]

    def _find(self, key: str) -> re.Match[bytes] | None:
        pattern = rb"%b(?P<key>%b)[ \t]+(?P<value>[^\s#\0]*)" % (LINE_START, key.encode())
        text = self._text_bytes
        return re.search(pattern, text) or re.search(pattern, text, re.IGNORECASE)

    def _not_in_capitals(self) -> list[re.Match[bytes]]:
        found = map(self._find, _KEYS_READ.split())
        return [each for each in found if each and not each["key"].isupper()]


def _whole(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", text):
        raise ValueError(text)
    return int(text)

"""The text header of a DADA file or ring: a key and its value on each line."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

from ringrfi.errors import FormatError

Value = TypeVar("Value")

_BLANK = b"\0 \r\n"


class MissingKeyError(FormatError):
    """A header lacks a key that is needed."""


class DadaHeader:
    """`path` names it in errors. As in PSRDADA, the first line with a key counts."""

    def __init__(self, path: Path, raw: bytes) -> None:
        self.path, self.raw = path, raw

    def text(self, key: str) -> str | None:
        found = self._find(key)
        return found[1].decode(errors="replace") if found else None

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
                header.raw = raw[: found.start(1)] + text.ljust(len(found[1])) + raw[found.end(1) :]
            else:
                header.raw = b"%b\n%-12b %b\n" % (raw.rstrip(_BLANK), key.encode(), text)
        return header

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
        pattern = rb"(?m)(?:^|\r)(?:\xef\xbb\xbf)?[ \t]*%b[ \t]+([^\s#\0]*)" % key.encode()
        return re.search(pattern, self._text_bytes)


def _whole(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", text):
        raise ValueError(text)
    return int(text)

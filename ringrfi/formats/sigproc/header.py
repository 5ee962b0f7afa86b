"""The bytes of a SIGPROC header: keys, each followed by a value whose size only its name tells."""

import re
import struct
from copy import deepcopy
from dataclasses import dataclass, field, replace

from ringrfi.errors import FormatError
from ringrfi.formats.base.spectra import MOST_CHANNELS, Header
from ringrfi.formats.base.store import Store

MAGIC = b"\x0c\0\0\0HEADER_START"
TABLE = "fchannel"  # one for each channel, between FREQUENCY_START and FREQUENCY_END

_KEYS_BY_CODE = {
    "s": "source_name rawdatafile",
    "i": "telescope_id machine_id data_type barycentric pulsarcentric nbits nsamples nchans nifs "
    "nbeams ibeam nbins",
    "d": "az_start za_start src_raj src_dej tstart tsamp fch1 foff refdm refrf period gal_l gal_b "
    f"header_tobs raw_fch1 raw_foff {TABLE}",
    "q": "npuls",
    "b": "signed",
    "": "FREQUENCY_START FREQUENCY_END HEADER_END",
}
_CODES = {key: code for code, keys in _KEYS_BY_CODE.items() for key in keys.split()}
_LONGEST_VALUE_BYTES = 4096
_LONGEST_KEY_BYTES = 80
_PEERS_TEXT_BYTES = 79  # SIGPROC and PRESTO read text into 80 bytes, with its end mark
_MOST_DOUBTS = 16
_NAME = re.compile(rb"[A-Za-z_][\w .:/()+-]*")


@dataclass
class Parsed:
    header: Header = field(default_factory=dict)
    unknown_keys: list[str] = field(default_factory=list)
    size_bytes: int = len(MAGIC)


def pack_header(header: Header) -> bytes:
    parts = [MAGIC]
    for key, value in header.items():
        code = _CODES[key]
        parts += [
            _pack_text(key),
            _pack_text(value) if code == "s" else struct.pack(f"<{code}", value),
        ]
    return b"".join([*parts, _pack_text("HEADER_END")])


def _pack_text(text: str) -> bytes:
    while len(raw := text.encode(errors="surrogateescape")) > _PEERS_TEXT_BYTES:
        text = text[: min(len(text) - 1, _PEERS_TEXT_BYTES)]
    return struct.pack("<i", len(raw)) + raw


def parse_header(store: Store) -> Parsed:
    if store.head(len(MAGIC)) != MAGIC:
        raise FormatError(f"{store.path} is not a SIGPROC filterbank: it has no HEADER_START")
    return _Parser(store).rest(Parsed())


class _Parser:
    def __init__(self, store: Store) -> None:
        self._store, self._raw = store, b""
        self._doubts = 0

    def rest(self, so_far: Parsed) -> Parsed:
        """Read on from `so_far.size_bytes` to the header's end."""
        header, at = so_far.header, so_far.size_bytes
        for _ in range(MOST_CHANNELS + 1000):
            key, after = self._text(at)
            if key == "HEADER_END":
                return replace(so_far, size_bytes=after)
            if key not in _CODES:
                if not self._key_at(at):
                    raise self._damaged(at)
                so_far.unknown_keys.append(key)
                if self._key_at(after) in _CODES:
                    return self._only_way(so_far, after)
                at = self._next_key(after)
            elif _CODES[key] == "s":
                header[key], at = self._text(after)
            elif code := _CODES[key]:
                value, at = self._number(code, after)
                if key == TABLE:
                    header.setdefault(TABLE, []).append(value)
                else:
                    header[key] = value
            else:
                at = after
        raise FormatError(f"{self._store.path}: the header has no end")

    def _only_way(self, so_far: Parsed, at: int) -> Parsed:
        """A known name straight after an unknown key is either the next key, or that one's text."""
        key, (name, after) = so_far.unknown_keys[-1], self._text(at)
        self._doubts += 1
        ways, errors = [], []
        if self._doubts <= _MOST_DOUBTS:
            for start in (at, after):
                try:
                    ways.append(self.rest(replace(deepcopy(so_far), size_bytes=start)))
                except FormatError as error:
                    errors.append(error)
        if self._doubts > _MOST_DOUBTS or (len(ways) == 2 and ways[0] != ways[1]):
            raise FormatError(
                f"{self._store.path}: the header is ambiguous: {name!r} could be a key, or the "
                f"value of the unknown key {key!r}"
            )
        if not ways:
            raise errors[0]
        return ways[0]

    def _next_key(self, at: int) -> int:
        """Where the key after an unknown one starts, given where that one's value does."""
        if self._key_at(at) and self._key_at(after := self._text(at)[1]):
            return after  # the value is text that looks like a key
        for start in range(at, at + 4 + _LONGEST_VALUE_BYTES):
            if self._key_at(start):
                return start
        raise self._damaged(at)

    def _key_at(self, at: int) -> str | None:
        length = int.from_bytes(self._bytes(at, 4), "little")
        name = self._bytes(at + 4, length) if length <= _LONGEST_KEY_BYTES else b""
        return name.decode() if len(name) == length and _NAME.fullmatch(name) else None

    def _text(self, at: int) -> tuple[str, int]:
        length, start = self._number("i", at)
        if not 0 <= length <= _LONGEST_VALUE_BYTES:
            raise self._damaged(at)
        return self._whole(start, int(length)).decode(errors="surrogateescape"), start + int(length)

    def _number(self, code: str, at: int) -> tuple[float, int]:
        size_bytes = struct.calcsize(f"<{code}")
        return struct.unpack(f"<{code}", self._whole(at, size_bytes))[0], at + size_bytes

    def _whole(self, at: int, count: int) -> bytes:
        if len(raw := self._bytes(at, count)) < count:
            raise FormatError(f"{self._store.path} ends inside its header")
        return raw

    def _bytes(self, at: int, count: int) -> bytes:
        if at + count > len(self._raw):
            self._raw = self._store.head(2 * (at + count))
        return self._raw[at : at + count]

    def _damaged(self, at: int) -> FormatError:
        return FormatError(f"{self._store.path}: the header is damaged near byte {at}")

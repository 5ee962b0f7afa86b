"""Real voltages: headerless, or DADA."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path

from ringrfi.arrays import Array, round_up
from ringrfi.errors import FormatError, SettingsError
from ringrfi.formats.description import Description
from ringrfi.formats.joined import UNTIMED, check_alike, gaps_between
from ringrfi.formats.packed import unpack
from ringrfi.formats.signs import Signs, Stated, probes
from ringrfi.formats.store import Files, Piece, Store

_DADA_START_BYTES = 4096
_LONGEST_HEADER_BYTES = 1 << 20
_SAME_IN_EVERY_FILE = ("INSTRUMENT", "NBIT", "NPOL", "FREQ", "BW", "TSAMP", "UTC_START")
_ROW_BYTES = 16  # to judge their signs, samples are laid out in rows, as spectra are
_WATCHED_BYTES = 1 << 17


@dataclass
class Voltages:
    store: Store
    signs: Signs
    inputs: int = 1
    run_bytes: int = 1  # inputs take turns, this many bytes at a time
    header: bytes = b""
    offset_bytes: int = 0  # of the first sample in the store
    gaps: Sequence[range] = ()  # of bytes, counted from the first sample
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.reach(self.inputs * self.run_bytes) < self.inputs * self.run_bytes:
            raise FormatError(f"{self.store.path} holds no whole sample")

        def rows(start: int, count: int) -> Array:
            at = self.offset_bytes + start * _ROW_BYTES
            return self._codes(self.store.read(at, count * _ROW_BYTES))

        def reach_rows(stop: int) -> int:
            return self.reach(stop * _ROW_BYTES) // _ROW_BYTES

        total = self.size_bytes // _ROW_BYTES if self.store.complete else None
        self.signs.settle(probes(rows, reach_rows, _ROW_BYTES, total))

    @property
    def size_bytes(self) -> int:
        """Of a pipe, what has come so far."""
        return self.store.size_bytes - self.offset_bytes

    @property
    def warnings(self) -> list[str]:
        return self.notes + self.signs.warnings

    @property
    def sign_bits(self) -> int:
        """XOR with this turns a stored byte into two's complement, and back."""
        return 0 if self.signs.signed else {8: 0x80, 4: 0x88}[self.signs.bits]

    def reach(self, stop_bytes: int) -> int:
        """Wait for this many bytes of samples, and say how many of them there are."""
        return self.store.reach(self.offset_bytes + stop_bytes) - self.offset_bytes

    def take(self, span: range) -> Array:
        """Bytes as they are stored. A pipe forgets them, so it must be taken in order."""
        raw = self.store.read(self.offset_bytes + span.start, len(span))
        self.store.release(self.offset_bytes + span.stop)
        self.signs.watch(self._codes(raw[: min(len(raw) - len(raw) % _ROW_BYTES, _WATCHED_BYTES)]))
        return raw

    def _codes(self, raw: Array) -> Array:
        codes = raw if self.signs.bits == 8 else unpack(raw, 4)
        return codes.reshape(-1, _ROW_BYTES * 8 // self.signs.bits)


def open_headerless(store: Store, description: Description) -> Voltages:
    if description.bits not in (4, 8):
        raise SettingsError("headerless voltages need --bits 8 or --bits 4")
    return Voltages(store, _signs(store.path, description.bits, description))


def looks_like_dada(start: bytes) -> bool:
    return re.search(rb"(?m)^(?:\xef\xbb\xbf)?[ \t]*HDR_SIZE[ \t]", start) is not None


def open_dada(stores: Sequence[Store], description: Description) -> Voltages:
    """One file, or consecutive ones."""
    headers = [_DadaHeader(store) for store in stores]
    first, path = headers[0], stores[0].path
    for key, kind in (("NDIM", "complex"), ("NCHAN", "channelised")):
        for header in headers:
            if (value := header.whole_number(key, 1)) != 1:
                raise FormatError(
                    f"{header.path} is {kind} ({key} {value}); VOLT takes real-sampled voltages"
                )
    bits = first.whole_number("NBIT") if description.bits is None else description.bits
    inputs = first.whole_number("NPOL", 1)
    if (bits, inputs) not in ((8, 1), (8, 2), (4, 1)):
        raise FormatError(
            f"{path} has NBIT {bits} and NPOL {inputs}; VOLT takes one or two polarisations "
            "of 8 bits, or one of 4"
        )
    run_bytes = 4 if inputs == 2 and (first.text("INSTRUMENT") or "").upper() == "CASPSR" else 1
    layout = (_signs(path, bits, description), inputs, run_bytes)
    if len(stores) == 1:
        return Voltages(stores[0], *layout, first.raw, len(first.raw))
    notes: list[str] = []
    store, gaps = _end_to_end(headers, inputs * run_bytes, notes)
    return Voltages(store, *layout, first.with_file_size(store.size_bytes), 0, gaps, notes)


def _signs(path: Path, bits: int, description: Description) -> Signs:
    return Signs(path, bits, Stated.LIKELY_SIGNED, description.signed)


class _DadaHeader:
    def __init__(self, store: Store) -> None:
        self.path, self.raw = store.path, store.head(_DADA_START_BYTES)
        size_bytes = self.whole_number("HDR_SIZE")
        if not 0 < size_bytes <= _LONGEST_HEADER_BYTES:
            raise FormatError(f"{self.path}: HDR_SIZE cannot be {size_bytes}")
        if store.reach(size_bytes + 1) <= size_bytes:
            raise FormatError(f"{self.path} holds no samples after its header")
        self.raw, self.data_bytes = store.head(size_bytes), store.size_bytes - size_bytes

    def text(self, key: str) -> str | None:
        found = self._find(key)
        return found[1].decode(errors="replace") if found else None

    def whole_number(self, key: str, default: int | None = None) -> int:
        text = self.text(key)
        if text is None and default is not None:
            return default
        if text is None:
            raise FormatError(f"{self.path}: the DADA header has no {key}")
        if not re.fullmatch(r"[0-9]{1,18}", text):
            raise FormatError(f"{self.path}: {key} should be a whole number, got {text[:40]!r}")
        return int(text)

    def with_file_size(self, size_bytes: int) -> bytes:
        if not (found := self._find("FILE_SIZE")):
            return self.raw
        value = b"%-*d" % (len(found[1]), size_bytes)
        changed = self.raw[: found.start(1)] + value + self.raw[found.end(1) :]
        if changed[len(self.raw) :].strip(b"\0 \r\n"):
            raise FormatError(f"{self.path}: the header has no room for the new FILE_SIZE")
        return changed[: len(self.raw)]

    def _find(self, key: str) -> re.Match[bytes] | None:
        pattern = rb"(?m)(?:^|\r)(?:\xef\xbb\xbf)?[ \t]*%b[ \t]+([^\s#\0]*)" % key.encode()
        return re.search(pattern, self.raw)


def _end_to_end(
    headers: Sequence[_DadaHeader], frame_bytes: int, notes: list[str]
) -> tuple[Files, list[range]]:
    """The files' samples as one store, and its gaps."""
    paths, lengths = [each.path for each in headers], [each.data_bytes for each in headers]
    facts = [{key: each.text(key) for key in _SAME_IN_EVERY_FILE} for each in headers]
    for path, found in zip(paths, facts, strict=True):
        check_alike(paths[0], facts[0], path, found)
    if all(each.text("OBS_OFFSET") for each in headers):
        offsets = [each.whole_number("OBS_OFFSET") for each in headers]
        starts = [offset - offsets[0] for offset in offsets]
    else:
        starts = list(accumulate(lengths[:-1], initial=0))
        notes.append(UNTIMED)
    gaps = gaps_between(paths, starts, lengths, "bytes", "filled with zeros", notes)
    pieces, end = [], 0
    for header, start in zip(headers, starts, strict=True):
        pieces += [
            Piece(None, 0, start - end),
            Piece(header.path, len(header.raw), header.data_bytes),
        ]
        end = start + header.data_bytes
    # A gap takes in any part of a frame beside it, so that the inputs stay in step.
    whole_frames = [
        range(gap.start - gap.start % frame_bytes, round_up(gap.stop, frame_bytes)) for gap in gaps
    ]
    return Files(paths[0], pieces), whole_frames

"""DADA files, whatever their samples are: each one's header, and consecutive ones as one."""

import re
from collections.abc import Sequence
from itertools import accumulate

from ringrfi.errors import FormatError
from ringrfi.formats.base.joined import UNTIMED, check_alike, gaps_between
from ringrfi.formats.base.store import Files, Piece, Store
from ringrfi.formats.dada.header import LINE_START, DadaHeader

_START_BYTES = 4096
_LONGEST_HEADER_BYTES = 1 << 20
_SAME_IN_EVERY_FILE = ("INSTRUMENT", "NBIT", "NPOL", "FREQ", "BW", "TSAMP", "UTC_START")


def looks_like_dada(start: bytes) -> bool:
    return re.search(LINE_START + rb"HDR_SIZE[ \t]", start, re.IGNORECASE) is not None


class FileHeader(DadaHeader):
    def __init__(self, store: Store) -> None:
        super().__init__(store.path, store.head(_START_BYTES))
        size_bytes = self.whole_number("HDR_SIZE")
        if not 0 < size_bytes <= _LONGEST_HEADER_BYTES:
            raise FormatError(f"{self.path}: HDR_SIZE cannot be {size_bytes}")
        if store.reach(size_bytes + 1) <= size_bytes:
            raise FormatError(f"{self.path} holds no samples after its header")
        self.raw, self.data_bytes = store.head(size_bytes), store.size_bytes - size_bytes


def end_to_end(
    headers: Sequence[FileHeader], fill: str, notes: list[str], also_alike: Sequence[str] = ()
) -> tuple[Files, list[range]]:
    """The files' samples as one store, and its gaps. `fill` says what becomes of those."""
    paths, lengths = [each.path for each in headers], [each.data_bytes for each in headers]
    keys = (*_SAME_IN_EVERY_FILE, *also_alike)
    facts = [{key: each.text(key) for key in keys} for each in headers]
    for path, found in zip(paths, facts, strict=True):
        check_alike(paths[0], facts[0], path, found)
    if all(each.text("OBS_OFFSET") for each in headers):
        offsets = [each.whole_number("OBS_OFFSET") for each in headers]
        starts = [offset - offsets[0] for offset in offsets]
    else:
        starts = list(accumulate(lengths[:-1], initial=0))
        notes.append(UNTIMED)
    gaps = gaps_between(paths, starts, lengths, "bytes", fill, notes)
    pieces, end = [], 0
    for header, start in zip(headers, starts, strict=True):
        pieces += [
            Piece(None, 0, start - end),
            Piece(header.path, len(header.raw), header.data_bytes),
        ]
        end = start + header.data_bytes
    return Files(paths[0], pieces), gaps

"""Files of real voltages: headerless, or DADA."""

import re
from dataclasses import dataclass
from pathlib import Path

from ringrfi.errors import FormatError
from ringrfi.formats.files import regular_size_bytes

_DADA_START_BYTES = 4096
_LONGEST_HEADER_BYTES = 1 << 20


@dataclass(frozen=True)
class VoltageFile:
    path: Path
    bits: int
    inputs: int = 1  # interleaved sample by sample
    header_bytes: int = 0

    @property
    def data_bytes(self) -> int:
        return regular_size_bytes(self.path) - self.header_bytes


def looks_like_dada(start: bytes) -> bool:
    return re.search(rb"(?m)^(?:\xef\xbb\xbf)?[ \t]*HDR_SIZE[ \t]", start) is not None


def open_dada(path: Path) -> VoltageFile:
    def whole_number(key: str, header: bytes, default: int | None = None) -> int:
        found = re.search(
            rf"(?m)^\ufeff?[ \t]*{key}[ \t]+([^\s#\0]*)", header.decode(errors="replace")
        )
        if found is None and default is not None:
            return default
        if found is None:
            raise FormatError(f"{path}: the DADA header has no {key}")
        if not re.fullmatch(r"[0-9]{1,18}", found[1]):
            raise FormatError(f"{path}: {key} should be a whole number, got {found[1][:40]!r}")
        return int(found[1])

    with path.open("rb") as file:
        start = file.read(_LONGEST_HEADER_BYTES)
    header_bytes = whole_number("HDR_SIZE", start[:_DADA_START_BYTES])
    if not 0 < header_bytes <= _LONGEST_HEADER_BYTES:
        raise FormatError(f"{path}: HDR_SIZE cannot be {header_bytes}")
    if header_bytes >= regular_size_bytes(path):
        raise FormatError(f"{path} holds no samples after its header")
    header = start[:header_bytes]
    for key, kind in (("NDIM", "complex"), ("NCHAN", "channelised")):
        if (value := whole_number(key, header, 1)) != 1:
            raise FormatError(f"{path} is {kind} ({key} {value}); VOLT takes real-sampled voltages")
    bits, inputs = whole_number("NBIT", header), whole_number("NPOL", header, 1)
    if (bits, inputs) not in ((8, 1), (8, 2), (4, 1)):
        raise FormatError(
            f"{path} has NBIT {bits} and NPOL {inputs}; VOLT takes one or two polarisations "
            "of 8 bits, or one of 4"
        )
    return VoltageFile(path, bits, inputs, header_bytes)

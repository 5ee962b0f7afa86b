"""Real voltages: headerless, or DADA."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ringrfi.base.arrays import Array, round_up
from ringrfi.errors import FormatError, SettingsError
from ringrfi.formats.base.description import Description
from ringrfi.formats.base.packed import unpack
from ringrfi.formats.base.signs import Signs, Stated, probes
from ringrfi.formats.base.store import Store
from ringrfi.formats.dada.files import FileHeader, end_to_end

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


def open_dada(stores: Sequence[Store], description: Description) -> Voltages:
    """One file, or consecutive ones."""
    headers = [FileHeader(store) for store in stores]
    first, path = headers[0], stores[0].path
    for key, kind in (("NDIM", "complex"), ("NCHAN", "channelised")):
        for header in headers:
            if (value := header.whole_number(key, 1)) != 1:
                raise FormatError(
                    f"{header.path} is {kind} ({key} {value}); VOLT takes real-sampled voltages, "
                    "and STRIPE total-intensity spectra (NDIM 1, NPOL 1)"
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
    notes = first.oddities()
    if len(stores) == 1:
        return Voltages(stores[0], *layout, first.raw, len(first.raw), notes=notes)
    store, gaps = end_to_end(headers, "filled with zeros", notes)
    # A gap takes in any part of a frame beside it, so that the inputs stay in step.
    frame_bytes = inputs * run_bytes
    gaps = [
        range(gap.start - gap.start % frame_bytes, round_up(gap.stop, frame_bytes)) for gap in gaps
    ]
    sizes = {} if first.text("FILE_SIZE") is None else {"FILE_SIZE": store.size_bytes}
    if (raw := first.changed(sizes).padded(len(first.raw))) is None:
        raise FormatError(f"{path}: the header has no room for the new FILE_SIZE")
    return Voltages(store, *layout, raw, 0, gaps, notes)


def _signs(path: Path, bits: int, description: Description) -> Signs:
    return Signs(path, bits, Stated.LIKELY_SIGNED, description.signed)

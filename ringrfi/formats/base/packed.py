"""The reader for files and pipes that are plain runs of samples."""

import math
from dataclasses import dataclass

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.errors import FormatError
from ringrfi.formats.base.signs import Signs, Stated, probes
from ringrfi.formats.base.spectra import Header, SpectraFile
from ringrfi.formats.base.store import Store


@dataclass(frozen=True)
class Packing:
    """How samples lie in a file."""

    bits: int
    stated: Stated = Stated.LIKELY_UNSIGNED
    offset_bytes: int = 0
    products: int = 1  # stored for each spectrum
    used_products: int = 1  # so many of the first add up to total intensity
    # Beams take turns, `turn_spectra` at a time.
    beams: int = 1
    beam_position: int = 0
    turn_spectra: int = 1 << 62


class PackedFile(SpectraFile):
    signs: Signs

    def __init__(
        self,
        store: Store,
        header: Header,
        packing: Packing,
        signed: bool | None,
        beam: int | None = None,
    ) -> None:
        super().__init__(store.path, header, beam)
        if packing.bits not in (1, 2, 4, 8, 16, 32):
            raise FormatError(
                f"{self.path}: {packing.bits} bits a sample; use 1, 2, 4, 8, 16 or 32"
            )
        self._store, self._packing = store, packing
        self._columns = packing.used_products * self.axes.channels
        self._spectrum_bits = packing.products * self.axes.channels * packing.bits
        self.samples, self.complete = 0, False
        self.reach(1)
        self.signs = Signs(self.path, packing.bits, packing.stated, signed)
        total = self.samples if self.complete else None
        self.signs.settle(probes(self.codes, self.reach, self._columns, total))

    def reach(self, stop: int) -> int:
        if stop > self.samples and not self.complete:
            self._store.reach(self._packing.offset_bytes - (-stop * self._spectrum_bits // 8))
            self._count_samples()
        return super().reach(stop)

    def release(self, stop: int) -> None:
        self._store.release(self._packing.offset_bytes + stop * self._spectrum_bits // 8)

    def read(self, start: int, count: int) -> Array:
        codes = self.codes(start, count)
        values = codes.view("<f4") if self._packing.bits == 32 else self.signs.values(codes)
        if self._packing.used_products == 1:
            return values
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(np.add(*np.hsplit(values, 2), dtype=np.float32))

    def _count_samples(self) -> None:
        packing, path = self._packing, self.path
        data_bits = 8 * (self._store.size_bytes - packing.offset_bytes)
        spectra, spare_bits = divmod(data_bits, self._spectrum_bits)
        if spectra < 1:
            raise FormatError(f"{path} holds no whole spectrum")
        turns, rest = divmod(spectra, packing.beams * packing.turn_spectra)
        in_last_turn = rest - packing.beam_position * packing.turn_spectra
        self.samples = turns * packing.turn_spectra + min(
            max(in_last_turn, 0), packing.turn_spectra
        )
        self.complete = self._store.complete
        if not self.complete:
            return
        if spare_bits >= 8:
            self.notes.append(
                f"{path} is truncated: its last {spare_bits // 8:,} bytes are not a whole "
                "spectrum, and are left out"
            )
        if rest and packing.beams > 1:
            self.notes.append(f"{path} is truncated: its beams end at different times")
        if (stated := self.header.get("nsamples", 0)) not in (0, self.samples):
            self.notes.append(
                f"{path} holds {self.samples:,} spectra, but its header says {stated:,}"
            )

    def codes(self, start: int, count: int) -> Array:
        """The stored bits of the products that are used, as unsigned [time, column]."""
        packing, pieces = self._packing, []
        while count:
            turn, within = divmod(start, packing.turn_spectra)
            taken = min(count, packing.turn_spectra - within)
            stored_turn = turn * packing.beams + packing.beam_position
            pieces.append(self._read_stored(stored_turn * packing.turn_spectra + within, taken))
            start, count = start + taken, count - taken
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def _read_stored(self, first: int, count: int) -> Array:
        bits, shape = self._packing.bits, (count, self._spectrum_bits // self._packing.bits)
        skip_bytes, skip_bits = divmod(first * self._spectrum_bits, 8)
        size_bytes = -(-(skip_bits + count * self._spectrum_bits) // 8)
        raw = self._store.read(self._packing.offset_bytes + skip_bytes, size_bytes)
        codes = unpack(raw, bits)[skip_bits // bits :] if bits < 8 else raw.view(f"<u{bits // 8}")
        return np.ascontiguousarray(codes[: math.prod(shape)].reshape(shape)[:, : self._columns])


def unpack(raw: Array, bits: int, *, high_first: bool = False) -> Array:
    """Bytes of 1, 2 or 4-bit samples, as one byte a sample."""
    shifts = np.arange(0, 8, bits)[:: -1 if high_first else 1]
    table = (np.arange(256)[:, None] >> shifts) & (2**bits - 1)
    words = np.ascontiguousarray(table, np.uint8).view(f"u{8 // bits}")[:, 0]
    return np.asarray(words[raw].view(np.uint8))

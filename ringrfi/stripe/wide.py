"""Wide input is any whose samples are more than a byte. This puts it in a form that kernels read.

The first pass over it notices NaN and infinity, so a finite block pays nothing for a search.
"""

from typing import Any

import numpy as np

from ringrfi.base.arrays import Array, aligned_zeros, read_only
from ringrfi.stripe.patch import flat_spectra, mark_patches, with_neighbours


class HolesError(Exception):
    """The block has NaN or infinity. Nothing has been written: give it again with stand-ins."""


class WideInput:
    def __init__(self, spectra: int, width: int) -> None:
        self.has_stand_ins = False  # if so, what is still not finite costs its whole channel
        self._copy = aligned_zeros((spectra, width), np.float32)  # untouched unless needed
        self._no_offsets = np.zeros(width)

    def read(self, block: Array, patch: bool, patched: Array) -> tuple[Array, Array]:
        """Padded, contiguous float32 or 16-bit samples, and what was taken off each channel.

        It also fills `patched`.
        """
        patched[:] = False
        if np.can_cast(block.dtype, np.float32):
            data = read_only(self._as_they_are(block))
            if patch:
                mark_patches(data, block.shape[1], patched)
            return data, self._no_offsets
        if patch:
            patched[:] = with_neighbours(flat_spectra(block))
        # Taking a good spectrum off first keeps a large offset from costing precision.
        pivot = np.nan_to_num(block[np.argmin(patched)], posinf=0, neginf=0)
        exact, offsets = np.promote_types(block.dtype, np.float32), self._no_offsets.copy()
        values = self._padded(np.dtype(np.float32), len(pivot))
        with np.errstate(invalid="ignore", over="ignore"):
            np.subtract(block, pivot, out=values[:, : len(pivot)], dtype=exact, casting="unsafe")
            offsets[: len(pivot)] = pivot
        return read_only(values), offsets

    def stop_at_holes(self, block: Array) -> None:
        """For when a pass has met what is not finite, which may only be an overflow of its own."""
        if not self.has_stand_ins and not np.isfinite(block).all():
            raise HolesError

    def _as_they_are(self, block: Array) -> Array:
        kind = np.dtype(np.float32) if block.dtype.kind == "f" else block.dtype.newbyteorder("=")
        is_plain = block.flags.c_contiguous and block.flags.aligned and block.dtype == kind
        if is_plain and block.shape == self._copy.shape:
            return block
        values = self._padded(kind, block.shape[1])
        values[:, : block.shape[1]] = block
        return values

    def _padded(self, kind: np.dtype[Any], channels: int) -> Array:
        values = self._copy.reshape(-1).view(kind)[: self._copy.size].reshape(self._copy.shape)
        values[:, channels:] = 0
        return values

"""The VOLT filter: measure a block of one input, then replace its outliers."""

from typing import Any

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.seeds import noise_key, seed_or_random
from ringrfi.errors import SettingsError
from ringrfi.volt.level import Level, VoltReport
from ringrfi.volt.mads import measure_centre, window_mads
from ringrfi.volt.replace import replace_outliers
from ringrfi.volt.settings import Sampling, VoltSettings


class Volt:
    """Cleans blocks of real voltages. Other keywords are those of a config's `volt.filter`."""

    def __init__(
        self,
        window: int = 20480,
        bits: int = 8,
        threshold: float = 3.0,
        replacement: str = "noise",
        seed: int | None = None,
        *,
        first_nibble: str = "low",
        **settings: Any,
    ) -> None:
        self._sampling = Sampling.parse(
            {"window": window, "bits": bits, "first_nibble": first_nibble}
        )
        self._settings = VoltSettings.parse(
            {"threshold": threshold, "replacement": replacement, "seed": seed, **settings}
        )
        self._sampling.check(self._settings)
        self._seed = seed_or_random(self._settings.seed)
        self._next_index = 0

    def clean(
        self, samples: Array, out: Array, *, stream: int | str = 0, index: int | None = None
    ) -> VoltReport:
        """Filter 1-D int8, or packed uint8 at 4 bits, into `out`, which may be the same array.

        The seed, `stream` (the input's number or name) and `index` together choose the
        replacement noise. Without an index, calls count up from 0.
        """
        self._check(samples, out)
        index = self._next_index if index is None else index
        self._next_index = index + 1
        settings, sampling = self._settings, self._sampling
        samples = np.ascontiguousarray(samples)
        target = out if out.flags.c_contiguous else np.empty_like(samples)
        centre = centre_of(samples, settings, sampling)
        mads = window_mads(samples, sampling, centre, integer=settings.mad == "integer")
        level = Level.from_mads(mads, centre)
        key = block_key(self._seed, stream, index)
        flagged = replace_outliers(samples, target, level, settings, sampling, key)
        if target is not out:
            out[:] = target
        return VoltReport.of(level, flagged, len(samples) * sampling.per_byte, sampling)

    def _check(self, samples: Array, out: Array) -> None:
        wanted = np.dtype(np.int8 if self._sampling.bits == 8 else np.uint8)
        for name, array in (("samples", samples), ("out", out)):
            if not isinstance(array, np.ndarray):
                raise SettingsError(f"{name} should be a NumPy array")
            if array.ndim != 1 or array.dtype != wanted or not len(array):
                raise SettingsError(
                    f"at {self._sampling.bits} bits, {name} should be 1-D {wanted} and not "
                    f"empty, got {array.dtype} of shape {array.shape}"
                )
        if out.shape != samples.shape or not out.flags.writeable:
            raise SettingsError(f"out should be writable and hold {len(samples)} bytes")


def centre_of(samples: Array, settings: VoltSettings, sampling: Sampling) -> float:
    return measure_centre(samples, sampling) if settings.centre == "measured" else 0.0


def block_key(seed: int | None, stream: int | str, index: int) -> int:
    return noise_key("volt", str(seed), stream, index)

"""The STRIPE filter: its steps in order, for one block of one beam."""

from typing import Any

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from ringrfi.arrays import Array, address, aligned_zeros, read_only
from ringrfi.band import Axes
from ringrfi.errors import SettingsError
from ringrfi.noise import noise_table
from ringrfi.seeds import noise_key, seed_or_random
from ringrfi.settings import NonZeroFloat, Settings
from ringrfi.stripe.baseline import fit_baseline
from ringrfi.stripe.fences import flag_channels
from ringrfi.stripe.output import write_output
from ringrfi.stripe.patch import load_wide, patch_and_sum
from ringrfi.stripe.report import Reason, StripeReport
from ringrfi.stripe.settings import StripeSettings
from ringrfi.stripe.workspace import new_channels, new_spectra, padded_width


class _AxesArguments(Settings):
    channels: PositiveInt
    sample_time: PositiveFloat
    first_mhz: float
    channel_mhz: NonZeroFloat


class Stripe:
    """Cleans blocks of spectra. One instance serves one thread.

    `sample_time` is in seconds, `first_mhz` is the centre of channel 0, and `channel_mhz` is
    negative for a descending band. Other keywords are those of a config's `stripe.filter`.
    """

    def __init__(
        self,
        channels: int = 4096,
        sample_time: float = 1.31072e-3,
        first_mhz: float = 500.0,
        channel_mhz: float = -200 / 4096,
        preset: str = "paper",
        seed: int | None = None,
        **settings: Any,
    ) -> None:
        checked = _AxesArguments.parse(
            {
                "channels": channels,
                "sample_time": sample_time,
                "first_mhz": first_mhz,
                "channel_mhz": channel_mhz,
            }
        )
        self._axes = axes = Axes(**dict(checked))
        self._settings = StripeSettings.parse({"preset": preset, "seed": seed, **settings})
        self._seed = seed_or_random(self._settings.seed)
        self._half_window = round(self._settings.omega / axes.sample_time) // 2
        self._width = padded_width(axes.channels)
        self._noise = noise_table(self._width)
        self._zapped = np.full(self._width, Reason.ZAPPED, np.uint8)
        self._zapped[: axes.channels] *= axes.overlapping(*self._settings.zap_mhz)
        self._channels = new_channels(self._width)
        self._resize(0)
        self._next_index = 0

    def clean(
        self, block: Array, out: Array, *, beam: int = 0, index: int | None = None
    ) -> StripeReport:
        """Filter block[time, channel] into the uint8 array `out`, which may be the block itself.

        The seed, `beam` and `index` together choose the replacement noise. Without an index,
        calls count up from 0, so that each block gets noise of its own.
        """
        self._check(block, out)
        if len(block) != len(self._spectra.patched):
            self._resize(len(block))
        index = self._next_index if index is None else index
        self._next_index = index + 1
        settings, noise, count = self._settings, self._noise, self._axes.channels
        spectra, channels, baseline = self._spectra, self._channels, self._baseline
        key = noise_key("stripe", self._seed, beam, index)
        noise_gain = 1 / noise.sigma_counts if settings.fill == "noise" else 0.0
        patch = settings.patch and count > 1  # one channel is always equal to itself
        reasons = self._zapped.copy()
        flip = -128 if block.dtype.kind == "u" else 0
        if block.itemsize == 1:
            data = self._as_padded_bytes(block)
        else:
            data = read_only(self._padded[:0])
            reasons[:count][load_wide(block, patch, spectra)] |= np.uint8(Reason.NON_FINITE)

        rows = patch_and_sum(data, flip, count, patch, noise_gain, noise, key, spectra, channels)
        kappa = settings.kappa if settings.skewness_kurtosis else -1.0
        flag_channels(spectra.floats, rows, len(block), kappa, channels, reasons)
        if settings.baseline:
            fit_baseline(data, flip, rows, self._half_window, spectra, channels, baseline)
        direct = count == self._width and out.flags.c_contiguous and address(out) % 16 == 0
        target = out if direct else self._padded.view(np.uint8)
        levels = (count, noise_gain, settings.output_mean, settings.output_sigma)
        write_output(data, flip, rows, baseline, levels, noise, key, spectra, channels, target)
        if not direct:
            out[:] = target[:, :count]
        return StripeReport(reasons[:count], spectra.patched.copy())

    def _check(self, block: Array, out: Array) -> None:
        if not isinstance(block, np.ndarray) or not isinstance(out, np.ndarray):
            raise SettingsError("block and out should be NumPy arrays")
        if block.ndim != 2 or block.shape[1] != self._axes.channels or len(block) == 0:
            raise SettingsError(
                f"block should be [time, {self._axes.channels} channels] with at least one "
                f"spectrum, got shape {block.shape}"
            )
        if block.dtype.kind not in "uif":
            raise SettingsError(f"block should hold integers or floats, got {block.dtype}")
        if out.shape != block.shape or out.dtype != np.uint8 or not out.flags.writeable:
            raise SettingsError(
                f"out should be a writable uint8 array of shape {block.shape}, "
                f"got {out.dtype} of shape {out.shape}"
            )

    def _resize(self, spectra: int) -> None:
        self._spectra = new_spectra(spectra, self._width)
        self._baseline = np.zeros(len(self._spectra.starts))
        self._padded = aligned_zeros((spectra, self._width), np.int8)  # untouched unless needed

    def _as_padded_bytes(self, block: Array) -> Array:
        if block.shape[1] == self._width and block.flags.c_contiguous:
            return read_only(block.view(np.int8))
        self._padded[:, : block.shape[1]] = block.view(np.int8)
        return read_only(self._padded)

"""The STRIPE filter's public face: it checks what it is given, and runs a preset's steps."""

from functools import partial
from typing import Any

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from ringrfi.base.arrays import Array, address, runs_of
from ringrfi.base.band import Axes
from ringrfi.base.seeds import noise_key, seed_or_random
from ringrfi.base.settings import NonZeroFloat, Settings
from ringrfi.errors import SettingsError
from ringrfi.kernels import first_run
from ringrfi.kernels.noise import NoiseTable, noise_table
from ringrfi.stripe.fill import fill_channels, fill_samples
from ringrfi.stripe.holes import with_holes, with_stand_ins
from ringrfi.stripe.memory import Memories, Recall
from ringrfi.stripe.paper.steps import PaperSteps
from ringrfi.stripe.report import Reason, StripeReport
from ringrfi.stripe.robust.steps import RobustSteps
from ringrfi.stripe.settings import StripeSettings
from ringrfi.stripe.steps import Steps, padded_width
from ringrfi.stripe.wide import HolesError

_STEPS = {"paper": PaperSteps, "robust": RobustSteps}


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
        asked = StripeSettings.parse({"preset": preset, "seed": seed, **settings})
        self._settings, self._bypass = asked.at_work, asked.bypass
        self._seed = seed_or_random(self._settings.seed)
        if self._settings.preset == "robust" and min(axes.first_mhz, axes.last_mhz) <= 0:
            raise SettingsError(
                "the robust preset needs a band above 0 MHz, to know its dispersion"
            )
        self._zapped = np.full(padded_width(axes.channels), Reason.ZAPPED, np.uint8)
        self._zapped[: axes.channels] *= axes.overlapping(*self._settings.zap_mhz)
        self._steps: Steps | None = None
        self._next_index = 0
        self.memories = Memories()

    def clean(
        self,
        block: Array,
        out: Array,
        *,
        beam: int = 0,
        index: int | None = None,
        shared_mask: Array | None = None,
    ) -> StripeReport:
        """Filter block[time, channel] into the uint8 array `out`, which may be the block itself.

        The seed, `beam` and `index` together choose the replacement noise. Without an index,
        calls count up from 0, so that each block gets noise of its own. `robust` remembers a
        beam's periodic interference for as long as its indices count up by one. Channels that are
        True in `shared_mask` are replaced whatever they hold.
        """
        self._check(block, out)
        count, steps, reasons = self._axes.channels, self._steps, self._zapped.copy()
        if shared_mask is not None and not self._bypass:
            if np.shape(shared_mask) != (count,):
                raise SettingsError(
                    f"shared_mask should have one value for each of {count} channels"
                )
            reasons[:count][np.asarray(shared_mask, np.bool_)] |= np.uint8(Reason.SHARED)
        if steps is None or len(steps.padded) != len(block):
            first_run.expect(partial(rehearse, self._axes, self._settings, len(block), block.dtype))
            self._steps = steps = _STEPS[self._settings.preset](
                self._axes, self._settings, len(block)
            )
        index = self._next_index if index is None else index
        self._next_index = index + 1
        direct = count == steps.width and out.flags.c_contiguous and address(out) % 16 == 0
        target = out if direct else steps.padded.view(np.uint8)
        key = noise_key("stripe", self._seed, beam, index) if steps.noise_gain else 0
        recall = partial(self.memories.of, beam, index)
        steps.wide.has_stand_ins = False
        try:
            report = steps.clean(block, reasons, key, target, recall)
        except HolesError:
            report = self._clean_around_holes(steps, block, reasons, key, target, recall)
        if not direct:
            out[:] = target[:, :count]
        return report

    def replace_channels(self, out: Array, mask: Array, *, beam: int, index: int) -> None:
        """Fill more channels of a cleaned, contiguous block, as if `clean` had flagged them."""
        noise, key = noise_table(len(self._zapped)), noise_key("stripe", self._seed, beam, index)
        fill_channels(out, runs_of(mask), self._fill_levels(noise), noise, key)

    def _clean_around_holes(
        self, steps: Steps, block: Array, reasons: Array, key: int, out: Array, recall: Recall
    ) -> StripeReport:
        holes = np.ascontiguousarray(~np.isfinite(block))
        whole = with_stand_ins(block, holes, steps.patches, steps.noise)
        steps.wide.has_stand_ins = True
        report = with_holes(steps.clean(whole, reasons, key, out, recall), holes)
        fill_samples(out, holes, self._fill_levels(steps.noise), steps.noise, key)
        return report

    def _fill_levels(self, noise: NoiseTable) -> tuple[float, float]:
        settings = self._settings
        gain = settings.output_sigma / noise.sigma_counts * settings.fills_with_noise
        return settings.output_mean, gain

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


def rehearse(axes: Axes, settings: StripeSettings, spectra: int, dtype: np.dtype[Any]) -> None:
    block = np.zeros((spectra, axes.channels), dtype)
    Stripe(**vars(axes), **dict(settings)).clean(block, np.empty(block.shape, np.uint8))

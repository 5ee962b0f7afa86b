"""STRIPE's settings: the keywords of `Stripe`, and a config's `stripe.filter` section."""

from typing import Literal, get_args

from pydantic import Field, NonNegativeInt

from ringrfi.base.band import Axes
from ringrfi.base.settings import Settings

Preset = Literal["paper", "robust"]
PRESETS: tuple[str, ...] = get_args(Preset)
PAPER_RISK = (
    "the paper preset can take much of a burst, and all of a bright, narrow one; "
    "robust is for keeping bursts, and stops more false triggers"
)

_STAGES = {
    "paper": ("patch", "skewness_kurtosis", "baseline"),
    "robust": ("patch", "baseline", "broadband", "impulses", "clip_blips", "skewness_kurtosis"),
}


class StripeSettings(Settings):
    preset: Preset = "paper"
    kappa: float = Field(4.0, ge=0)  # the fences' distance from the quartiles, in IQRs
    omega: float = Field(0.5, gt=0, le=1e6)  # the baseline's running median, in seconds
    patch: bool = True
    skewness_kurtosis: bool = True
    baseline: bool = True
    fill: Literal["auto", "noise", "mean"] = "auto"  # noise for paper, the mean for robust
    output_mean: float = Field(64.0, ge=0, le=255)
    output_sigma: float = Field(3.0, gt=0, le=128)
    zap_mhz: tuple[tuple[float, float], ...] = ()
    seed: NonNegativeInt | None = None
    bypass: bool = False  # only scale, whatever the other keys say
    # Only robust uses the rest.
    # Bursts from this DM up are to be kept whole. Unset, it follows from the band: see `reach`.
    min_dm: float | None = Field(None, gt=0, le=1e5)
    broadband: bool = True
    impulses: bool = True
    keep_bursts: bool = True
    clip_blips: bool = True

    @property
    def fills_with_noise(self) -> bool:
        return self.fill == "noise" or (self.fill == "auto" and self.preset == "paper")

    @property
    def at_work(self) -> "StripeSettings":
        """Themselves; or with `bypass`, those that do no more than scale each channel."""
        if not self.bypass:
            return self
        fill, off = "noise" if self.fills_with_noise else "mean", _STAGES["paper"]
        return self.changed(
            preset="paper", fill=fill, zap_mhz=(), **dict.fromkeys(("bypass", *off), False)
        )

    def zap_warning(self, axes: Axes) -> str | None:
        """Names the ranges that do nothing, as those in GHz or for another band would."""
        idle = [ends for ends in self.zap_mhz if not axes.overlapping(ends).any()]
        if not idle:
            return None
        ranges = ", ".join(f"[{first:g}, {second:g}]" for first, second in idle)
        low_mhz, high_mhz = sorted((axes.first_mhz, axes.last_mhz))
        return (
            f"zap_mhz {ranges} touches no channel: those are from {low_mhz:g} to {high_mhz:g} MHz"
        )

    def stage_by_stage(self) -> dict[str, "StripeSettings"]:
        """For each stage that is on, the settings that stop after it."""
        stages = [name for name in _STAGES[self.preset] if getattr(self, name) and not self.bypass]
        return {
            name.replace("_", "-"): self.changed(**dict.fromkeys(stages[place + 1 :], False))
            for place, name in enumerate(stages)
        } or {"scaling": self}

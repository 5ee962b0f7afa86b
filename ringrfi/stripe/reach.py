"""Which bursts `robust` can protect in a band and a block, and warnings of those that it cannot."""

from ringrfi.base.band import Axes
from ringrfi.stripe.settings import StripeSettings

USUAL_MIN_DM = 25.0  # nearly every burst from beyond the Galaxy has more
# A sweep across the band of so many samples can be told from none: the judge adds up each half of
# a burst that fills most of the band, and needs 2 samples between them.
_TOLD_SAMPLES = 5.0
WIDEST_USUAL_S = 0.03  # of catalogued bursts
WIDTHS_A_BLOCK = 8  # a wider burst is hard to tell from its channels' levels


def told_dm(axes: Axes) -> float:
    """The least DM that the band can tell from none."""
    return _TOLD_SAMPLES * axes.sample_time / max(axes.sweep_s(1), 1e-300)


def min_dm_for(axes: Axes, settings: StripeSettings) -> float:
    """As it is in force. `paper` has no use for it."""
    if settings.min_dm is not None:
        return settings.min_dm
    return min(told_dm(axes), USUAL_MIN_DM) if settings.preset == "robust" else USUAL_MIN_DM


def reach_warnings(axes: Axes, settings: StripeSettings, block_samples: int) -> list[str]:
    if settings.preset != "robust" or min(axes.first_mhz, axes.last_mhz) <= 0:
        return []
    warnings, asked, told = [], min_dm_for(axes, settings), told_dm(axes)
    if settings.keep_bursts and settings.broadband and told > asked:
        begins = (
            f"protects only from DM {told:,.{2 * (told < 10)}f}"
            if told < 1e5
            else "can protect no DM"
        )
        warnings.append(
            f"DM {asked:g} sweeps this band in {axes.sweep_s(asked) / axes.sample_time:.2g} "
            f"samples, too few to tell from interference, so robust {begins}; to spare a source "
            "below that, set broadband: false, or use the paper preset"
        )
    block_s = block_samples * axes.sample_time
    if block_s < WIDTHS_A_BLOCK * WIDEST_USUAL_S:
        warnings.append(
            f"a block lasts {block_s * 1e3:.3g} ms, so robust can lose bursts wider than "
            f"{block_s * 1e3 / WIDTHS_A_BLOCK:.2g} ms; give it more samples in a block to keep them"
        )
    return warnings

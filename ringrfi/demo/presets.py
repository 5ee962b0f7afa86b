"""The demo's second part: the two presets side by side, on the same spectra."""

from dataclasses import replace
from functools import cache, partial
from typing import Any

from ringrfi.evaluate import scenes
from ringrfi.evaluate.sky import filtered, measure
from ringrfi.simulate.signals import Burst
from ringrfi.simulate.sky import Sky
from ringrfi.stripe.settings import PRESETS, StripeSettings

_BLOCKS = 4
_SEED = 1


def compare_presets() -> list[dict[str, Any]]:
    """A faint burst and a bright, narrow one amid a site's interference, through each preset."""
    bursts = (Burst(0.4, 40, 4e-3, 15), Burst(1.9, 60, 4e-3, 300, (440, 460)))
    sky = Sky(scenes.band_axes(3), scenes.BLOCK_SAMPLES, _SEED, bursts)
    cases: list[tuple[str, Sky, StripeSettings | None]] = [
        ("no interference", sky.twin(), None),
        ("no filter", sky, None),
        *(
            (name, sky, StripeSettings.parse({"preset": name, "seed": sky.seed}))
            for name in PRESETS
        ),
    ]
    observe, rows = cache(partial(scenes.observe, blocks=_BLOCKS)), []
    for name, seen, settings in cases:
        snrs, triggers = (
            measure(each, filtered(observe(each), sky.axes, settings)).round(1).tolist()
            for each in (seen, replace(seen, bursts=()))
        )
        rows.append(
            {
                "filter": name,
                "faint_snr": snrs[0],
                "bright_snr": snrs[1],
                "false_triggers": triggers[0],
            }
        )
    return rows

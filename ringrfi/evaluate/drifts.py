"""Whether a filter makes false pulsars of its own, out of changes that have no period."""

from collections.abc import Iterator
from dataclasses import replace

from ringrfi.evaluate import scenes
from ringrfi.evaluate.lines import periodogram
from ringrfi.evaluate.periodic import CHANNELS
from ringrfi.evaluate.sky import Filters, Row, filtered
from ringrfi.simulate import drifts, interference, kinds
from ringrfi.simulate.field import Kind

BLOCKS = 288  # 302 s
CASES: dict[str, tuple[Kind, ...]] = {
    "noise": (),
    "drift": (interference.gain_drift,),
    "swell": (drifts.swell,),
    "lasting_steps": (drifts.lasting_steps,),
    "brief_steps": (kinds.gain_steps,),
    "all": (interference.gain_drift, drifts.swell, drifts.lasting_steps, kinds.gain_steps),
}


def run_drifts(
    band: scenes.Band, blocks: int, seed: int, filters: Filters, channels: int = CHANNELS
) -> Iterator[Row]:
    """In an IA beam: a PC beam has no level for the gain to move."""
    for case, changes in CASES.items():
        sky = replace(scenes.quiet_sky(band, seed, channels), kinds=changes)
        spectra = scenes.observe(sky, blocks)
        before = periodogram(spectra, sky.axes)
        for label, settings in filters.items():
            if settings is None:
                after = before
            else:
                after = periodogram(filtered(spectra, sky.axes, settings), sky.axes)
            made = after.lines_not_in(before)
            strongest = max(made, key=lambda line: line.power, default=None)
            yield {
                "band": band,
                "case": case,
                "filter": label,
                "lines": len(after.lines()),
                "new_lines": len(made),
                "strongest_new_line": strongest and round(strongest.power, 1),
                "strongest_new_hz": strongest and round(strongest.hz, 3),
            }

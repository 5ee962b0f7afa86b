"""Each kind of interference on its own, and then mixtures, in both kinds of beam."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ringrfi.evaluate import scenes
from ringrfi.evaluate.sky import Filters, Row, score_filters
from ringrfi.simulate import interference, kinds, unseen
from ringrfi.simulate.field import Kind
from ringrfi.simulate.sky import Sky

ALONE: dict[str, tuple[Kind, ...]] = {
    kind.__name__: (kind,) for kind in (*kinds.DEVELOPED_ON, *unseen.HELD_BACK)
}
MIXTURES: dict[str, tuple[Kind, ...]] = {
    "site": (*interference.NARROWBAND, *interference.IMPULSIVE, interference.gain_drift),
    "town": (kinds.blobs, kinds.data_link, kinds.switching, kinds.hopping, kinds.hum),
    "storm": (kinds.lightning, kinds.arcing, kinds.dropouts, kinds.gain_steps, kinds.radar),
}
NAMES = (*ALONE, *MIXTURES)
BEAMS = ("IA", "PC")


def kind_scenes(
    band: scenes.Band, blocks: int, seed: int, channels: int, name: str, beam: str
) -> dict[str, Sky]:
    """A sky with no signal, and one with faint bursts. A mixture has bright ones too."""
    empty = replace(
        scenes.quiet_sky(band, seed, channels),
        kinds=(ALONE | MIXTURES)[name],
        post_correlation=beam == "PC",
    )
    recipe = (empty.axes, scenes.LEAST_DM[band], blocks * scenes.BLOCK_S, seed)
    skies = {"empty": empty, "faint": replace(empty, bursts=scenes.faint_bursts(*recipe))}
    if name in MIXTURES:
        skies["bright"] = replace(empty, bursts=scenes.bright_bursts(*recipe))
    return skies


def run_kinds(
    band: scenes.Band, blocks: int, seed: int, filters: Filters, channels: int, names: Sequence[str]
) -> Iterator[Row]:
    """Mixtures are observed for twice as many blocks, to have room for their bright bursts."""
    for name in names:
        length = 2 * blocks if name in MIXTURES else blocks
        for beam in BEAMS:
            skies = kind_scenes(band, length, seed, channels, name, beam)
            for row in score_filters(skies, length, filters):
                del row["false_triggers_per_10min"]
                case = {"band": band, "kind": name, "beam": beam}
                yield case | row | {"bright_worst_kept": row.get("bright_worst_kept")}

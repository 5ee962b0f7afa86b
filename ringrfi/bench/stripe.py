"""STRIPE's benchmarks, on simulated blocks of the production size."""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ringrfi.base.arrays import Array, aligned_zeros
from ringrfi.base.band import Axes
from ringrfi.bench import peers
from ringrfi.bench.shares import step_shares
from ringrfi.bench.timing import race_ms, time_daemon
from ringrfi.evaluate import kinds, scenes
from ringrfi.rings import segment
from ringrfi.simulate.beams import BeamSource
from ringrfi.simulate.sky import Sky
from ringrfi.stripe.filter import Stripe
from ringrfi.stripe.settings import PRESETS

_AXES = Axes(4096, 1.31072e-3, 500.0, -200 / 4096)
_SAMPLES = 800
_BLOCK_BYTES = _SAMPLES * _AXES.channels
_KERNEL_BLOCKS = 64  # 210 MB in and as much out: far more than any cache
_PEER_BLOCKS = 16
_KIND_BLOCKS = 8
_DAEMON_BLOCKS = 40
_BEAMS = 4  # of the sample blocks, by turns
_WIDE_TYPES = ("float32", "int16", "uint16")


def sample_blocks() -> Array:
    """Band 3 with all its interference, and lost packets in every block."""
    blocks = aligned_zeros((_KERNEL_BLOCKS, _SAMPLES, _AXES.channels), np.uint8)
    source = BeamSource(Sky(_AXES, _SAMPLES, seed=1))
    for index in range(0, _KERNEL_BLOCKS, _BEAMS):
        source.fill(index // _BEAMS, blocks[index : index + _BEAMS])
    blocks[:, 200:203] = blocks[:, 550] = 0
    return blocks


def time_kernels(
    blocks: Array, authors_program: Path | None = None, filtool: Path | None = None
) -> dict[str, Any]:
    """Milliseconds for one beam-block on one core."""
    out = aligned_zeros(blocks.shape, np.uint8)
    runs: dict[str, Callable[[Array, Array], Any]] = {"copy": _copy}
    runs |= {name: _beams_in_turn(name, _BEAMS) for name in PRESETS}
    rivals = {name: partial(_each_block, run, blocks, out) for name, run in runs.items()}
    times_ms = {name: ms / len(blocks) for name, ms in race_ms(dict(rivals), 15).items()}
    if authors_program:
        times_ms["authors_c"] = peers.time_authors_program(authors_program, blocks[:_PEER_BLOCKS])
    if filtool:
        times_ms["filtool"] = peers.time_filtool(filtool, blocks[:_PEER_BLOCKS], _AXES)
    reports = rivals["paper"]()
    return {
        "ms": {name: round(ms, 3) for name, ms in times_ms.items()},
        "times_copy": {name: round(ms / times_ms["copy"], 2) for name, ms in times_ms.items()},
        "step_shares": {name: step_shares(name, rivals[name]) for name in PRESETS},
        "channels_flagged": round(float(np.mean([each.channel_mask for each in reports])), 4),
        "spectra_patched": round(float(np.mean([each.spectrum_mask for each in reports])), 4),
    }


def time_wide(blocks: Array) -> list[dict[str, Any]]:
    """Each preset on the same samples in wider types, as times its own time on bytes."""
    out, rows = aligned_zeros(blocks.shape, np.uint8), []
    for sample_type in _WIDE_TYPES:
        # As many bytes in all, so that they are as far from fitting in a cache.
        count = -(-len(blocks) // np.dtype(sample_type).itemsize)
        wide = aligned_zeros((count, *blocks.shape[1:]), sample_type)
        wide[:] = blocks[:count]
        for preset in PRESETS:
            rivals: dict[str, Callable[[], object]] = {
                name: partial(_each_block, _beams_in_turn(preset, _BEAMS), each, out[: len(each)])
                for name, each in (("bytes", blocks), ("wide", wide))
            }
            times_ms = race_ms(rivals, 5)
            wide_ms, bytes_ms = times_ms["wide"] / count, times_ms["bytes"] / len(blocks)
            row = {"preset": preset, "sample_type": sample_type, "ms": round(wide_ms, 3)}
            rows.append(row | {"times_bytes": round(wide_ms / bytes_ms, 2)})
    return sorted(rows, key=lambda row: PRESETS.index(row["preset"]))


def time_quiet() -> list[dict[str, Any]]:
    """`robust` on pure noise, as times the copy."""
    quiet = scenes.quiet_sky(3, 1, _AXES.channels)
    skies = (replace(quiet, post_correlation=beam == "PC") for beam in kinds.BEAMS)
    return [
        {"beam": beam, "times_copy": ratio}
        for beam, ratio in zip(kinds.BEAMS, _robust_times_copy(skies), strict=True)
    ]


def time_kinds(names: Sequence[str] = kinds.NAMES) -> list[dict[str, Any]]:
    """`robust` on each kind of interference, as times the copy, from the slowest."""
    cases = list(itertools.product(names, kinds.BEAMS))
    skies = (
        kinds.kind_scenes(3, _KIND_BLOCKS, 1, _AXES.channels, *each)["empty"] for each in cases
    )
    rows: list[dict[str, Any]] = [
        {"kind": name, "beam": beam, "times_copy": ratio}
        for (name, beam), ratio in zip(cases, _robust_times_copy(skies), strict=True)
    ]
    return sorted(rows, key=lambda row: -row["times_copy"])


def _robust_times_copy(skies: Iterable[Sky]) -> Iterator[float]:
    shape = (_KERNEL_BLOCKS // 2, _SAMPLES, _AXES.channels)
    blocks, out = aligned_zeros(shape, np.uint8), aligned_zeros(shape, np.uint8)
    for sky in skies:
        spectra = scenes.observe(sky, _KIND_BLOCKS)
        blocks.reshape(-1, *spectra.shape)[:] = spectra.view(np.uint8)
        robust = _beams_in_turn("robust", 1, _KIND_BLOCKS)
        rivals: dict[str, Callable[[], object]] = {
            "copy": partial(_each_block, _copy, blocks, out),
            "robust": partial(_each_block, robust, blocks.view(spectra.dtype), out),
        }
        times_ms = race_ms(rivals, 3)
        yield round(times_ms["robust"] / times_ms["copy"], 2)


def _beams_in_turn(preset: str, beams: int, blocks: int = 0) -> Callable[[Array, Array], Any]:
    """A filter that numbers its blocks as a daemon would, from 0 again when they come round again.

    Else `robust` would remember the same noise many times over, and take it for lines.
    """
    stripe = Stripe(preset=preset, seed=1)
    places = itertools.cycle(
        itertools.product(range(blocks or _KERNEL_BLOCKS // beams), range(beams))
    )

    def clean(block: Array, out: Array) -> Any:
        index, beam = next(places)
        return stripe.clean(block, out, beam=beam, index=index)

    return clean


def _each_block(run: Callable[[Array, Array], Any], blocks: Array, out: Array) -> list[Any]:
    return [run(block, target) for block, target in zip(blocks, out, strict=True)]


def _copy(block: Array, out: Array) -> None:
    np.copyto(out, block)


def time_daemons(blocks: Array) -> Iterator[dict[str, Any]]:
    """The whole daemon, for each number of beams and workers that this machine has room for."""
    cores = sorted(os.sched_getaffinity(0))

    def fill(number: int, beams: Array) -> None:
        for beam, spectra in enumerate(beams):
            spectra[:] = blocks[(number * len(beams) + beam) % len(blocks)]

    for beams in (1, 4, 40):
        depth = max(8, _KERNEL_BLOCKS // beams)  # deep enough not to fit in a cache
        for workers in (1, 2):
            row: dict[str, Any] = {"beams": beams, "workers": workers}
            if workers > len(cores):
                yield row | {"skipped": "too few cores"}
            elif 2.2 * depth * beams * _BLOCK_BYTES > segment.free_bytes():
                yield row | {"skipped": "too little shared memory"}
            else:
                section: dict[str, Any] = {"beams": beams, "cores": cores[-workers:]}
                section |= {"input_ring": {"blocks": depth}, "output_ring": {"blocks": depth}}
                yield row | time_daemon("stripe", section, fill, _DAEMON_BLOCKS)

"""The programs in examples/, on either side of a real daemon."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from harness import CORES, SMALL

import ringrfi

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(example, *arguments):
    words = [sys.executable, EXAMPLES / example, *map(str, arguments)]
    return subprocess.check_output(words, text=True)


def peaks(ring):
    """Each block's peak in sigmas, and its frequency, as the search prints them."""
    printed = run("search.py", ring.name, "--timeout", 0)
    return np.array(re.findall(r"(\S+) sigma in beam \d, (\S+) MHz", printed), float).T


def test_the_search_sees_the_beamformers_radar_only_before_the_daemon(node):
    section = node.configure(cores=CORES[:1]).section
    node.start()
    shape = [f"--{key}={SMALL['stripe'][key]}" for key in ("beams", "samples", "channels")]
    run("beamformer.py", section.input_ring.name, "--blocks", 3, *shape)
    node.wait_status(blocks_out=3, blocks_lost=0)
    before, radar_mhz = peaks(section.input_ring)
    after, _ = peaks(section.output_ring)
    assert radar_mhz == pytest.approx([500 - 7 * 200 / 128] * 3, abs=0.01)
    assert len(after) == 3
    assert after.max() < 6 < 12 < before.min()


def test_the_search_passes_over_what_is_gone_or_lost(name):
    layout = ringrfi.RingLayout(beams=1, samples=4, channels=4, blocks=3)
    with ringrfi.RingWriter(name, layout) as writer:
        band = {"sample_time": 0.5, "first_mhz": 500, "channel_mhz": -1}
        writer.begin(ringrfi.Observation(start_ns=0, first_beam=40, **band))
        writer.skip(3)
        for lost in (True, False):
            writer.claim()[0, 1, 2] = 16
            writer.commit(lost=lost)
    assert run("search.py", name, "--timeout", 0).splitlines() == [
        "block 2: overwritten before it was read",
        "block 3: lost",
        "block 4: 3.9 sigma in beam 40, 498.00 MHz, Unix time 8.500",
    ]


@pytest.mark.parametrize("example", ["beamformer.py", "search.py"])
def test_an_example_names_no_submodule(example):
    text = (EXAMPLES / example).read_text()
    assert not any(isinstance(each, ast.ImportFrom) for each in ast.walk(ast.parse(text)))
    assert set(re.findall(r"ringrfi\.(\w+)", text)) <= set(ringrfi.__all__)

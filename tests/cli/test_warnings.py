"""Warnings that more than one command has to give."""

import numpy as np
from harness import succeeds

from ringrfi.base.band import Axes
from ringrfi.formats.sigproc import filterbank
from ringrfi.offline.shape import Shape


def test_an_odd_header_of_voltages_is_named(tmp_path):
    header = b"HDR_SIZE 4096\rnbit 8\rNPOL 1\rNDIM 1\r".ljust(4096, b"\0")
    samples = np.random.default_rng(0).normal(0, 10, 50_000).astype(np.int8)
    (tmp_path / "in.dada").write_bytes(header + samples.tobytes())
    said = succeeds("clean", tmp_path / "in.dada", "-o", tmp_path / "out.dada").stderr
    assert "not in capitals (nbit)" in said
    assert "bare CR" in said


def test_tune_warns_of_a_zap_that_misses_the_band(tmp_path):
    axes = Axes(16, 1e-3, 500.0, -1.0)
    header = Shape(axes).header_bytes(filterbank.new_header(axes, 10**18, "noise"), 512)
    samples = np.random.default_rng(0).normal(64, 5, (512, 16)).astype(np.uint8)
    (tmp_path / "in.fil").write_bytes(header + samples.tobytes())
    options = ("--period", 0.05, "--dm", 0, "--set", "zap_mhz=[[0.36, 0.38]]")
    assert "touches no channel" in succeeds("tune", tmp_path / "in.fil", *options).stderr

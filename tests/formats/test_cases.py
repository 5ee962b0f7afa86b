"""Ordinary files, as other tools write them, each with a burst that a misreading would lose."""

import re
import struct

import numpy as np
import pytest
from harness import succeeds
from samples import dada, opened, packed, psrfits, restate, sigproc, whole

BAND = {"nchans": 64, "fch1": 1500.0, "foff": -4.0, "tstart": 6e4}
FREQUENCIES_MHZ = 1500 - 4.0 * np.arange(64)
ARRIVALS = 300 + np.rint(4.148808e8 * (FREQUENCIES_MHZ**-2 - 1500**-2)).astype(int)  # DM 100, 1 ms
SIGMAS = np.random.default_rng(0).normal(size=(1024, 64))
SIGMAS[ARRIVALS[:, None] + np.arange(4), np.arange(64)[:, None]] += 30 / 16

ONE_BEAM = """\
Beam ID                    = 1
Source                     = TEST
Channels                   = 64
Frequency Ch.1  (Hz)       = 1500000000.0
Channel width (Hz)         = -4000000.0
Sampling time  (uSec)      = 1000.0
No. of stokes              = 1
Num bits/sample            = 8
Date                       = 10/05/2025
IST Time                   = 19:04:35.123456789
"""


def counts(mean, sigma):
    return np.rint(mean + sigma * SIGMAS).astype(int)


def burst(spectra):
    """Its sample and S/N, for a falling band."""
    series = np.take_along_axis(spectra, np.arange(900)[:, None] + ARRIVALS - 300, axis=0)
    sums = np.convolve(series.sum(axis=1, dtype=float), np.ones(4), "valid")
    elsewhere = np.delete(sums, np.s_[290:310])
    return sums.argmax(), (sums.max() - elsewhere.mean()) / elsewhere.std()


def search_mode(path, body, bits, frequencies_mhz=FREQUENCIES_MHZ, **options):
    data, columns = (
        np.frombuffer(body, np.uint8).reshape(4, -1),
        {"DAT_FREQ": [frequencies_mhz] * 4},
    )
    return psrfits(path, data, columns, NCHAN=64, NPOL=1, NBITS=bits, TBIN=1e-3, **options)


def one_beam(path):
    path.with_suffix(".ahdr").write_text(ONE_BEAM)
    path.write_bytes(packed(counts(100, 8), 8))


OWN_KEYS = {"MJD_hour": 7, "MJD_start": 58967.1, "start_sample": 1000}
CASES = {
    "signed_minus_one": (
        lambda path: sigproc(path, packed(counts(0, 8), 8), **BAND, signed=struct.pack("b", -1)),
        "",
    ),
    "signed_plus_one": (
        lambda path: sigproc(path, packed(counts(128, 8), 8), **BAND, signed=b"\1"),
        "",
    ),
    "int16_unmarked": (
        lambda path: sigproc(path, packed(counts(0, 300), 16), **BAND, nbits=16),
        "is read as signed",
    ),
    "own_keys": (
        lambda path: sigproc(path, packed(counts(100, 8), 8), **BAND, **OWN_KEYS),
        "MJD_hour, MJD_start, start_sample",
    ),
    "signint_star": (
        lambda path: search_mode(
            path, packed(counts(0, 300), 16, "big"), 16, form="I", SIGNINT="*"
        ),
        "",
    ),
    "fb_1bit": (
        lambda path: search_mode(path, packed(SIGMAS > 0, 1), 1, primary={"BACKEND": "FB_1BIT"}),
        "",
    ),
    "stale_rows": (
        lambda path: restate(search_mode(path, packed(counts(100, 8), 8), 8), 2),
        "holds 4 rows, though NAXIS2 says 2",
    ),
    "one_beam": (one_beam, ""),
}


@pytest.mark.parametrize("case", CASES)
def test_the_burst_comes_through(tmp_path, case):
    write, warning = CASES[case]
    write(tmp_path / "in")
    options = ("--preset=paper", "--seed=1")
    warnings = succeeds("clean", tmp_path / "in", "-o", tmp_path / "out", *options).stderr
    assert warning in warnings
    assert warnings.count("\n") == bool(warning)
    (out,) = opened(tmp_path / "out")
    sample, snr = burst(whole(out))
    assert (sample, out.samples, out.header.get("signed", 0)) == (300, 1024, 0)
    assert snr > 0.95 * burst(SIGMAS > 0 if case == "fb_1bit" else SIGMAS)[1] > 10
    if case == "one_beam":
        assert out.header["tstart"] == pytest.approx(60805 + 48875.123456789 / 86400, abs=1e-10)


def test_a_rising_band_from_the_mwa(tmp_path):
    body, primary = packed(counts(100, 8)[:, ::-1], 8), {"TELESCOP": "MWA"}
    source = search_mode(tmp_path / "in", body, 8, FREQUENCIES_MHZ[::-1], primary=primary)
    clean = ("clean", source, "--preset=paper")
    assert "--descending" in succeeds(*clean, "-o", tmp_path / "rising").stderr
    assert not succeeds(*clean, "-o", tmp_path / "out", "--descending").stderr
    (out,) = opened(tmp_path / "out")
    assert (out.header["fch1"], out.header["foff"], out.header["telescope_id"]) == (1500, -4, 30)
    assert burst(whole(out)) == pytest.approx(burst(SIGMAS), abs=0.9)


@pytest.mark.parametrize("spare_bytes", [0, 7])
def test_caspsrs_polarisations_take_turns_in_runs_of_four(tmp_path, spare_bytes):
    runs = np.random.default_rng(0).normal(0, [[8], [20]], (16384, 2, 4)).round().astype(np.int8)
    source = dada(tmp_path / "in", runs.tobytes() + bytes(spare_bytes), INSTRUMENT="CASPSR")
    said = succeeds("clean", source, "-o", tmp_path / "out", "--seed", 1).stdout
    assert list(map(float, re.findall(r"sigma ([\d.]+)", said))) == pytest.approx([8, 20], rel=0.02)
    out = np.fromfile(tmp_path / "out", np.int8, offset=4096)
    assert len(out) == runs.size + spare_bytes
    changed = (out[: runs.size].reshape(runs.shape) != runs).mean(axis=(0, 2))
    assert changed == pytest.approx([0.003, 0.003], abs=0.001)

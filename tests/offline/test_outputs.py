"""What `clean` writes for the tools downstream."""

import os

import numpy as np
import pytest
from harness import refusal, succeeds
from hypothesis import given
from hypothesis import strategies as st
from samples import filterbank, noise, opened, whole

from ringrfi.base.band import Axes
from ringrfi.offline.summing import Summer

RISING = {"fch1": 550.0, "foff": 2.0}


def cleaned(source, *options):
    output = source.with_name("out.fil")
    result = succeeds(
        "clean", source, "-o", output, "--overwrite", "--seed=1", "--preset=paper", *options
    )
    (file,) = opened(output)
    return file, whole(file), result.stderr


def test_descending_turns_only_a_rising_band(tmp_path):
    source = filterbank(tmp_path / "in.fil", noise(600), **RISING)
    _, rising, warnings = cleaned(source)
    assert "--descending" in warnings
    file, falling, warnings = cleaned(source, "--descending")
    np.testing.assert_array_equal(falling, rising[:, ::-1])
    assert (file.axes, warnings) == (Axes(48, 4e-3, 644, -2), "")
    file, unturned, _ = cleaned(filterbank(source, noise(600)), "--descending")
    np.testing.assert_array_equal(unturned, rising)
    assert file.axes.first_mhz == 1400


def test_sums_have_the_right_header_and_sigma_and_keep_a_burst_in_its_place(tmp_path):
    spectra = noise(6002)
    spectra[3001, 44:] += 30
    source = filterbank(tmp_path / "in.fil", spectra, **RISING, nsamples=6002)
    file, out, warnings = cleaned(source, "--descending", "--sum-samples", 3, "--sum-channels", 4)
    assert file.axes == Axes(12, 12e-3, 641, -8)
    assert (file.header["tstart"], file.header["nsamples"], file.samples) == (6e4, 2000, 2000)
    assert (out.mean(), out.std()) == pytest.approx((64, 3), abs=0.1)
    assert out[1000, 0] > 70
    assert "the last 2 spectra do not make a whole sum" in warnings


@given(st.integers(1, 9), st.integers(1, 5), st.lists(st.integers(1, 12), min_size=1, max_size=5))
def test_sums_match_numpy_however_the_blocks_fall(sum_samples, sum_channels, lengths):
    spectra = np.random.default_rng(0).integers(0, 256, (sum(lengths), 3 * sum_channels), np.uint8)
    summer = Summer(3 * sum_channels, sum_samples, sum_channels, 100.0, sigma=1e6)
    out = np.concatenate([summer.add(each) for each in np.split(spectra, np.cumsum(lengths))])
    groups = spectra[: len(spectra) // sum_samples * sum_samples] - 100.0
    sums = groups.reshape(-1, sum_samples, 3, sum_channels).sum(axis=(1, 3))
    wanted = (100 + sums / np.sqrt(sum_samples * sum_channels)).clip(0, 255)
    np.testing.assert_allclose(out, wanted, atol=0.501 + 0.5 / np.sqrt(sum_samples * sum_channels))


@pytest.mark.parametrize("count", [2, 4, 16])
def test_rounding_leaves_the_sums_sigma_alone_and_adds_no_pattern(count):
    spectra = np.random.default_rng(0).normal(64, 3, (1600, 512)).round().astype(np.uint8)
    out = Summer(512, count, 1, 64.0, 3.0).add(spectra)
    assert (out.mean(), out.std()) == pytest.approx((64, 3), abs=0.05)
    errors = out - 64.0 - (spectra - 64.0).reshape(-1, count, 512).sum(axis=1) / np.sqrt(count)
    power = np.abs(np.fft.rfft(errors.ravel())) ** 2
    assert power.max() < 18 * power.mean()


def test_sums_of_correlated_channels_keep_the_sigma_whatever_a_burst_does():
    spectra = np.random.default_rng(0).normal(64, 3, (800, 16)).round().repeat(4, axis=1)
    spectra[400] = 200
    out = Summer(64, 1, 4, 64.0, 3.0).add(spectra.astype(np.uint8))
    assert np.delete(out, 400, axis=0).std() == pytest.approx(3, abs=0.1)
    assert out[400].min() > 190


@pytest.mark.parametrize(
    ("option", "message"),
    [("--sum-channels", "divide the 48"), ("--sum-samples", "the 10 spectra")],
)
def test_a_sum_that_cannot_be_made_is_refused(tmp_path, option, message):
    source = filterbank(tmp_path / "in.fil", noise(10))
    assert message in refusal("clean", source, "-o", tmp_path / "out.fil", option, 11)
    assert list(tmp_path.iterdir()) == [source]


@pytest.mark.parametrize("order", [[], ["--descending"]], ids=str)
def test_prestos_list_is_never_empty_and_is_of_the_outputs_channels(tmp_path, order):
    source, path = filterbank(tmp_path / "in.fil", noise(500), **RISING), tmp_path / "list"
    cleaned(source, "--presto-channels", path, *order, "--set", "kappa=50")
    assert path.read_text() == ",\n"
    zap = ("--set", "zap_mhz=[[557.5, 560.5], [574, 574]]")  # channels 4, 5 and 12
    cleaned(source, "--presto-channels", path, *order, *zap, "--sum-channels", 4)
    assert path.read_text() == "1\n"


def test_what_would_surprise_a_reader_is_said(tmp_path):
    source = filterbank(tmp_path / "in.fil", noise(10), period=0.5)
    warnings = succeeds("clean", source, "-o", tmp_path / "out.SF").stderr
    assert "out.SF is a SIGPROC filterbank" in warnings
    assert "are left out: period" in warnings


@pytest.mark.parametrize("name", [b"caf\xe9", "é".encode() * 125], ids=["latin-1", "long"])
def test_any_name_that_the_system_takes_will_do(tmp_path, name):
    start = tmp_path / os.fsdecode(name)
    source = filterbank(start.with_suffix(".in"), noise(10))
    succeeds("clean", source, "-o", start.with_suffix(".fil"), "--mask", start.with_suffix(".m"))
    succeeds("clean", source, "-o", start.with_suffix(".v"), "--format", "voltage", "--bits", 8)
    succeeds("plot", start.with_suffix(".m"), "-o", start.with_suffix(".png"))
    assert sorted(each.suffix for each in tmp_path.iterdir()) == [".fil", ".in", ".m", ".png", ".v"]
    assert "exists" in refusal("clean", source, "-o", start.with_suffix(".fil"))

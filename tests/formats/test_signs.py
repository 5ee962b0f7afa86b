"""Signed or unsigned: what the header says, what the data show, and when to warn."""

import numpy as np
import pytest
from harness import succeeds
from hypothesis import given
from hypothesis import strategies as st
from samples import opened, packed, sigproc, whole

from ringrfi.formats.base.leaps import count_leaps

KEYS = {None: {}, 0: {"signed": b"\0"}, 1: {"signed": b"\1"}, -1: {"signed": b"\xff"}}


def levels(mean, sigma, bits, signed, shape=(600, 32), seed=0):
    low = -(2 ** (bits - 1)) * signed
    values = np.random.default_rng(seed).normal(mean, sigma, shape)
    return values.round().clip(low, low + 2**bits - 1).astype(int)


def stored(folder, values, bits=8, key=None):
    body = packed(values, bits)
    return sigproc(
        folder / "in.fil", body, nchans=values.shape[1], nbits=bits, foff=-0.1, **KEYS[key]
    )


@pytest.mark.parametrize("key", [None, 1])
@pytest.mark.parametrize(
    ("bits", "signed", "mean", "sigma"),
    [
        (8, True, 0, 1),
        (8, True, 0, 45),
        (8, True, 30, 10),
        (8, True, -20, 10),
        (8, False, 128, 45),
        (8, False, 100, 8),
        (8, False, 64, 128),
        (8, False, 0, 3),
        (8, False, 15, 5),
        (16, True, 0, 50),
        (16, True, 0, 8000),
        (16, False, 32768, 50),
        (16, False, 300, 20),
        (4, True, 0, 1.5),
        (4, False, 7.5, 2.5),
        (4, False, 7.5, 8),
        (2, False, 1.5, 1),
        (1, False, 0.5, 1),
    ],
)
def test_the_data_decide_despite_bright_bursts_and_dropouts(
    tmp_path, key, bits, signed, mean, sigma
):
    values = levels(mean, sigma, bits, signed)
    top = 2 ** (bits - signed) - 1
    values[100], values[200], values[300:310] = np.linspace(mean, top, 32), top, 0
    values[:, :18] = 0
    (file,) = opened(stored(tmp_path, values, bits, key))
    np.testing.assert_array_equal(whole(file), values)
    assert len(file.warnings) == (signed and key is None)


@given(st.integers(0, 2**32), st.floats(2, 30), st.floats(1, 8), st.sampled_from([8, 512]))
def test_no_burst_makes_unsigned_noise_signed(tmp_path, seed, sigma, sigmas_up, channels):
    values = levels(min(sigma * sigmas_up, 200), sigma, 8, False, (64, channels), seed)
    lift = np.random.default_rng(seed).uniform(0, 300, (2, channels)).astype(int)
    values[30:32] = np.minimum(values[30:32] + lift, 255)
    (file,) = opened(stored(tmp_path, values))
    np.testing.assert_array_equal(whole(file), values)


def test_two_bits_are_signed_only_if_the_header_hints_so(tmp_path):
    values = levels(-0.5, 1, 2, True)
    np.testing.assert_array_equal(whole(opened(stored(tmp_path, values, 2, 1))[0]), values)
    (file,) = opened(stored(tmp_path, values, 2))
    assert whole(file).min() == 0
    assert "wrap around when read as unsigned" in file.warnings[0]


def test_a_flat_start_or_a_quiet_one_is_looked_past(tmp_path):
    values = levels(0, 9, 8, True, (6000, 32))
    for start in (np.zeros((3000, 32), int), levels(64, 3, 8, True, (3000, 32))):
        values[:3000] = start
        np.testing.assert_array_equal(whole(opened(stored(tmp_path, values))[0]), values)


@pytest.mark.parametrize(
    ("key", "options", "mean", "read_as"),
    [(-1, [], 128, "signed"), (0, [], 0, "unsigned"), (None, ["--unsigned"], 0, "unsigned")],
)
def test_a_header_or_an_option_is_followed_with_a_warning(tmp_path, key, options, mean, read_as):
    values = levels(64, 9, 8, False, (3000, 32))
    values[-300:, 7] += mean - 64  # in one channel, and only at the end
    source = stored(tmp_path, values, key=key)
    result = succeeds("clean", source, "-o", tmp_path / "out.fil", *options)
    assert result.stderr.count(f"wrap around when read as {read_as},") == 1


@pytest.mark.parametrize("channel", [0, 8191])
def test_a_brief_wrap_in_one_channel_of_a_large_block_is_seen(tmp_path, channel):
    values = levels(64, 9, 8, False, (100, 8192))
    values[50:80, channel] = np.tile([-3, 3], 15)
    (file,) = opened(stored(tmp_path, values, key=0))
    whole(file)
    assert "wrap around" in file.warnings[0]


def test_unsigned_output_under_a_stale_key_opens_whole(tmp_path):
    values = levels(64, 3, 8, False)
    values[100] = 140
    np.testing.assert_array_equal(whole(opened(stored(tmp_path, values, key=-1))[0]), values)


@given(st.integers(0, 2**32), st.integers(1, 200), st.sampled_from([8, 16]), st.booleans())
def test_leaps_match_numpy(seed, columns, bits, signed):
    top, flip = 2**bits - 1, 2 ** (bits - 1) * signed
    levels = np.array([0, 1, 9, top // 2, top - 9, top - 1, top])
    ordered = np.random.default_rng(seed).choice(levels, (50, columns))
    inside = (ordered > 0) & (ordered < top)
    wanted = np.sum((np.abs(np.diff(ordered, axis=0)) >= top - 10) & inside[1:] & inside[:-1])
    codes, limits = (
        np.array(each, f"u{bits // 8}") for each in (ordered ^ flip, [flip, top, top - 10])
    )
    assert count_leaps(codes.ravel(), columns, limits, 1) == wanted

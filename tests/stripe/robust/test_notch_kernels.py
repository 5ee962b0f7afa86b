"""The kernels that follow periodic sources and join blocks, each against its plain version."""

import numpy as np
import pytest
import robust_notch as plain
import robust_reference
import robust_subtraction
from numpy.testing import assert_allclose, assert_array_equal
from robust_blocks import BUSY, busy_run

from ringrfi.base.arrays import aligned_zeros, read_only
from ringrfi.kernels.noise import noise_table
from ringrfi.stripe.robust.notch import comb, fringes, odds, search, spectrum
from ringrfi.stripe.robust.tiles import new_tiles
from ringrfi.stripe.robust.whiten.seams import find_rises
from ringrfi.stripe.robust.whiten.terms import join_time, new_terms, split_time
from ringrfi.stripe.robust.write.output import Levels, write_block

# Spectra and channels: sub-bands of 32, 4 and 1 channels, which groups divide evenly and not.
each_shape = pytest.mark.parametrize("shape", [(400, 3136), (272, 448), (64, 64)], ids=str)


def floats(values):
    made = aligned_zeros(np.shape(values), np.float32)
    made[...] = values
    return made


def holed_picture(spectra, channels):
    """A source, a slope and a spark, with cuts and a track. Also each strip's variance."""
    generator, picture = np.random.default_rng(spectra), new_tiles(spectra, channels, channels)[3]
    subbands, times = picture.sums.shape
    size, noise = channels // subbands, generator.uniform(0.7, 1.4, channels // 32)
    picture.counts[:] = generator.binomial(size, 0.95, picture.counts.shape)
    picture.counts[:, 20:23] = picture.counts[8:20] = picture.counts[subbands // 2 :, 40:55] = 0
    picture.trust[:] = generator.choice([0, 0.3, 1], picture.trust.shape, p=[0.02, 0.05, 0.93])
    added = np.outer(np.cos(np.arange(subbands) / 9) + 0.5, 0.2 * np.sin(0.9 * np.arange(times)))
    added += np.linspace(0, 0.3, times) + 3 * (np.arange(times) == 33)
    added[30] += 2 * generator.standard_normal(times)
    # What was cut after it was summed is still in the sums.
    picture.sums[:] = added * picture.counts + generator.normal(0, size**0.5, added.shape)
    return picture, floats(noise)


@each_shape
def test_sum_groups(shape):
    picture, noise = holed_picture(*shape)
    series, weights = floats(np.ones((2, 17, shape[0])))
    search.sum_groups(picture, noise, series, weights)
    assert_allclose(series, plain.sum_groups(picture, noise, 16), atol=1e-3)


@pytest.mark.parametrize(("groups", "times"), [(16, 400), (16, 64), (3, 80)])
def test_list_powers(groups, times):
    series = floats(np.random.default_rng(1).standard_normal((groups + 1, times)))
    powers = floats(np.ones((3, times)))
    search.list_powers(np.fft.rfft(series).astype(np.complex64).view(np.float32), powers)
    assert_allclose(powers, plain.list_powers(series), atol=1e-4)


@pytest.mark.parametrize("times", [64, 272, 400])
def test_score_lines(times):
    generator = np.random.default_rng(times)
    powers = generator.exponential(np.geomspace(6, 0.5, times), (3, times))
    powers[2] = powers[1] * generator.uniform(-1, 1, times)
    powers, means = floats(powers), floats(generator.normal(0.5, 0.5, (3, times)))
    waits = floats(generator.choice([0, 0, 0, 1, 5], (2, times)))
    scores, later = floats(np.ones((2, times))), np.maximum(waits - 1, 0)
    wanted_means, wanted = plain.score_lines(0.3, (2.0, 0.7), 3, powers, means, waits)
    highest = search.score_lines(0.3, (2.0, 0.7), 3, powers, means, waits, scores)
    assert_allclose(means, wanted_means, atol=1e-5)
    assert_allclose(scores, wanted, atol=1e-5)
    assert_array_equal(waits, later)
    assert highest == scores.max()


@each_shape
def test_project_and_regress(shape):
    picture, noise = holed_picture(*shape)
    guess = np.cos(np.arange(len(picture.sums)) / 9) * (np.arange(len(picture.sums)) != 3)
    rows = comb.new_comb(shape[0]).rows
    rows[: comb.QUADRATURE + 1] = np.random.default_rng(1).standard_normal((6, shape[0]))
    series, weight, per_sigma = plain.project(picture, noise, guess)
    assert spectrum.project(picture, noise, guess, rows) == pytest.approx(per_sigma, rel=1e-5)
    assert_allclose(rows[[comb.SERIES, comb.WEIGHT]], [series, weight], atol=1e-3)

    found, levels = np.ones((3, len(guess))), guess / per_sigma
    waves = rows[[comb.IN_PHASE, comb.QUADRATURE]].astype(float)
    wanted, numbers = plain.regress(picture, noise, levels, series, weight, *waves)
    assert spectrum.regress(picture, noise, levels, rows, found) == pytest.approx(numbers, rel=1e-4)
    assert_allclose(found, wanted, atol=2e-3)


# The true rate, a guess at it, the lead harmonic, and the wave by its phase.
COMBS = {
    "weak": (52.4, 52.45, 1, lambda turns: 0.25 * np.sin(2 * np.pi * turns)),
    "square": (11.66, 11.5, 1, lambda turns: 6.0 * (turns % 1 < 0.5)),
    "led by a harmonic": (17.5, 17.55, 2, lambda turns: 5.0 * (turns % 0.5 < 0.1) + (turns % 1)),
    "aliased": (133.2, 133.0, 1, lambda turns: 4.0 * (turns % 1 < 0.3)),
    "slow": (1.8, 1.75, 1, lambda turns: 2 * np.sin(2 * np.pi * turns)),
}


@pytest.mark.parametrize("name", COMBS)
def test_fit_comb(name):
    (rate, guess, lead, wave), times = COMBS[name], 400
    generator, made = np.random.default_rng(2), comb.new_comb(times)
    means, tuning, rows = np.zeros(comb.MOST_HARMONICS + 1), (guess, 0.04, 1.0), made.rows
    floors = np.ones(len(means))
    for block in range(4):
        true = wave(rate * (block + np.arange(times) / times)) * np.linspace(0.9, 1.1, times)
        weight = generator.uniform(0.8, 1.2, times) * (generator.random(times) > 0.03)
        rows[comb.WEIGHT] = weight / weight.mean()
        rows[comb.SERIES] = true + generator.standard_normal(times) + np.linspace(0, 1, times)
        rows[comb.SERIES, 77] += 15 * (block == 2)
        average = odds.average_of(block + 1)
        limits = (average.gain, average.fitted, average.clear)
        known = (means, floors, lead, tuning, limits)
        wanted = plain.fit_comb(*rows[[comb.SERIES, comb.WEIGHT]], *known)
        tuning = comb.fit_comb(made, *known)
        assert tuning == pytest.approx(wanted.tuning, rel=1e-3)
        assert_array_equal(made.orders, wanted.orders)
        assert_allclose([means, floors], [wanted.means, wanted.floors], rtol=1e-3, atol=1e-3)
        assert_allclose(
            rows[[comb.REST, comb.WAVE, comb.IN_PHASE, comb.QUADRATURE]], wanted[4:], atol=2e-3
        )
    assert tuning[0] == pytest.approx(rate, abs=0.2)
    assert np.corrcoef(rows[comb.WAVE], true)[0, 1] > (0.6 if name == "weak" else 0.9)


@pytest.mark.parametrize("count", [1, 2, 7, 64, 98])
@pytest.mark.parametrize("winds", [0, 3])
@pytest.mark.parametrize(("strength", "own"), [(0.05, 3.0), (1, 3.0), (1, 40.0)])
def test_learn_with_its_shrink_and_winding(count, winds, strength, own):
    place, generator = np.arange(count), np.random.default_rng(count)
    source = (6 * np.cos(place / 9) + 12 * (place == 5)) * np.exp(1j * winds * place / 10)
    means = strength * np.array([source.real, source.imag])
    found = np.vstack([generator.normal(means) * 2, generator.uniform(3, 4, count)])
    guess, figures = np.full(count, count**-0.5), (own, 4.0, 2.0, 1.8, 1.4)
    arrays = (generator.normal(means) * 3, guess, guess / 1.8)
    wanted, numbers = plain.learn(found, figures, 3.6, *arrays)
    assert spectrum.learn(found, figures, 3.6, *arrays) == pytest.approx(numbers, rel=1e-5)
    for each, other in zip(arrays, wanted, strict=True):
        assert_allclose(each, other, atol=1e-6)


@pytest.mark.parametrize("times_counts", [False, True])
def test_add_source(times_counts):
    picture, _ = holed_picture(272, 448)
    levels, wave = np.arange(112) % 5 - 2.0, floats(np.sin(np.arange(272)))
    wanted = picture.sums + np.outer(levels, wave) * (picture.counts if times_counts else 1)
    spectrum.add_source(levels, wave, picture.counts, times_counts, picture.sums)
    assert_allclose(picture.sums, wanted, atol=1e-5)


@pytest.mark.parametrize("name", BUSY)
def test_fit_channels(name):
    run = busy_run(name)
    state, steps, spectra = run.after["write"], run.steps, run.out.shape[1]
    block = read_only(np.ascontiguousarray(state.data.T[:spectra], np.int8))
    wave, amounts = floats(np.sin(np.arange(len(state.missing)) / 8.4)), floats(state.gain)
    fringes.fit_channels(block, 0, steps.samples, steps.columns, wave, len(state.sums), amounts)
    kept = state.reasons == 0
    wanted = plain.fit_channels(state, wave[:spectra].astype(float))
    assert_allclose(amounts[kept], wanted[kept], atol=1e-4)


def joined(series, channels, least):
    """What `join_time` makes of the terms over `least`, and what its plain version does."""
    picture, (subbands, times) = new_tiles(series.shape[1], 64, 64)[3], series.shape
    picture.sums[:], picture.counts[:], terms = series, 1, new_terms(subbands, times)
    picture.trust[1::2] = np.random.default_rng(0).choice([0, 0.5, 1, 1], (subbands // 2, times))
    split_time(picture, floats([1, 1]), terms)
    terms.value[np.abs(terms.value) < least] = 0
    values, shares = (
        [each[:, first : first + count].astype(float) for first, count in terms.scales]
        for each in (terms.value, terms.early_share)
    )
    join_time(terms, channels, picture.removed)
    return picture.removed, robust_subtraction.join(values, shares, times, channels)[:, :times]


@pytest.mark.parametrize("times", [16, 48, 256, 400, 816])
def test_join_time(times):
    generator = np.random.default_rng(times)
    series = generator.normal(0, 0.03, (64, times)).cumsum(axis=1) + (np.arange(times) > 9)
    assert_allclose(*joined(series, 256, 0.1), atol=1e-5)


def test_a_slope_is_joined_without_steps_and_a_step_without_ringing():
    slope, step = np.linspace(0, 1, 512), 1.0 * (np.arange(512) >= 192)
    for series in (slope, step):
        assert_allclose(joined(np.tile(series, (64, 1)), 256, 0.05)[0][0], series, atol=1e-4)


@pytest.mark.parametrize("has_tracks", [False, True])
def test_rises(has_tracks):
    generator, (_, columns, _, picture) = np.random.default_rng(3), new_tiles(400, 448, 448)
    kept, memory, usual = generator.random(448) > 0.1, {}, None
    kept[8:12], columns.gain[:] = False, generator.uniform(0.1, 0.3, 448)
    picture.trust[20:40, :80] = not has_tracks
    for blocks in range(1, 12):
        sigmas = generator.normal(0.1 * blocks, 0.05, 448)
        sigmas[60:100] += 0.3 * (blocks % 3 - 1)  # half of these have the track
        columns.level[:] = 20 + sigmas / columns.gain
        level = columns.level.astype(float)
        before = level if usual is None else usual
        wanted, usual = plain.rises(level, before, columns.gain, kept, picture.trust, blocks)
        live = kept.reshape(-1, 4).any(axis=1)
        found = floats(np.ones(len(live)))
        find_rises(columns, kept, picture.trust, has_tracks, memory, found)
        assert_allclose(found[live], wanted[live], atol=1e-5)
        assert_allclose(memory["levels"], usual, atol=1e-4)


class Writer:
    """Of noise with these gains, in counts of output to one of input, and nothing cut."""

    def __init__(self, gains, spectra):
        generator, width = np.random.default_rng(4), len(gains)
        self.samples, self.columns, self.rows, self.picture = new_tiles(spectra, width, width)
        self.fringes, self.gains = fringes.new_fringes(spectra, width), gains
        self.samples.kept[:], self.rows.noise[:] = True, 1
        self.columns.gain[:], self.columns.level[:] = gains / 4, generator.uniform(-9, 9, width)
        values = self.columns.level + generator.standard_normal((spectra, width)) * 4 / gains
        self.block = read_only(np.rint(values).astype(np.int8))

    def errors(self):
        """[time, channel]: the output, less what it would be with no rounding."""
        width, removed, count = len(self.gains), self.picture.removed, self.fringes.counts[1]
        out = aligned_zeros(self.block.shape, np.uint8)
        found = (self.samples, self.columns, self.rows, removed, self.fringes)
        write_block(
            self.block, 0, *found, Levels(width, 64.3, 4.0, 0.0), noise_table(width), 1, out
        )
        taken = removed.repeat(width // len(removed), axis=0).T
        taken = taken + self.fringes.waves[:count].T @ self.fringes.amounts[:count]
        return out - (64.3 + (self.block - self.columns.level) * self.gains - 4 * taken)

    def shifts(self):
        level = self.columns.level.astype(float)
        return robust_reference.level_shifts(level, self.gains, self.samples.kept, 64.3)


@pytest.mark.parametrize("channels", [192, 3072])
@pytest.mark.parametrize("counts", [(0, 0), (1, 0), (1, 1), (3, 2)], ids=str)
def test_the_writer_subtracts_fringes_and_shifts_coarse_levels(channels, counts):
    generator = np.random.default_rng(5)
    writer = Writer(generator.choice([0.375, 0.75, 1, 1.5], channels), 48)
    writer.fringes.counts[:] = counts
    for values in (writer.picture.removed, writer.fringes.waves, writer.fringes.amounts):
        values[:] = generator.uniform(-1, 1, values.shape)
    shifts, sure = writer.shifts()
    most = 0.55 + 0.5 * (writer.gains >= 1) * (counts[0] > 0)
    assert (np.abs(writer.errors() - shifts) < most)[:, sure].all()


@pytest.mark.parametrize("channels", [192, 3072])
def test_rounding_leaves_a_small_wave_in_no_sum_and_a_loud_sources_in_no_channel(channels):
    writer, wave = Writer(np.ones(channels), 800), np.sin(np.arange(800))
    writer.picture.removed[:] = 0.2 / 4 * wave  # a fifth of a count

    def left():
        return wave @ writer.errors() / (wave @ wave)

    assert abs(writer.errors().mean()) < 1 / 64  # the step of the fixed point
    assert abs(left().mean()) < 0.02
    assert left().std() > 0.15
    writer.fringes.counts[0] = 1
    assert abs(writer.errors().mean()) < 1 / 64  # the step of the fixed point
    assert left().std() < 0.03

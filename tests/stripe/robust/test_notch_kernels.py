"""The kernels that follow periodic sources and join blocks, each against its plain version."""

from functools import cache

import numpy as np
import pytest
import robust_notch as plain
import robust_reference
import robust_subtraction
from numpy.testing import assert_allclose, assert_array_equal
from robust_blocks import BUSY, busy_run, in_channels

from ringrfi.base.arrays import aligned_zeros, read_only
from ringrfi.kernels.jit import kernel
from ringrfi.kernels.noise import noise_table
from ringrfi.stripe.robust.notch import (
    choice,
    comb,
    fourier,
    fringes,
    lines,
    search,
    spectrum,
    state,
)
from ringrfi.stripe.robust.tiles import new_tiles
from ringrfi.stripe.robust.whiten.seams import find_rises
from ringrfi.stripe.robust.whiten.terms import join_time, new_terms, split_time
from ringrfi.stripe.robust.write.fixed import Levels
from ringrfi.stripe.robust.write.output import write_block

# Spectra and channels: sub-bands of 32, 4 and 1 channels, which groups divide evenly and not.
each_shape = pytest.mark.parametrize("shape", [(400, 3136), (272, 448), (64, 64)], ids=str)


@cache
def called(routine):
    """Python cannot call a routine itself."""
    return kernel(routine.py_func)


def floats(values):
    made = aligned_zeros(np.shape(values), np.float32)
    made[...] = values
    return made


def holed_picture(spectra, channels):
    """A source, a slope and a spark, with cuts and a track. Also each sub-band's say."""
    generator, picture = np.random.default_rng(spectra), new_tiles(spectra, channels, channels)[3]
    subbands, times = picture.sums.shape
    size, says = channels // subbands, generator.uniform(0.7, 1.4, subbands)
    picture.counts[:] = generator.binomial(size, 0.95, picture.counts.shape)
    picture.counts[:, 20:23] = picture.counts[8:20] = picture.counts[subbands // 2 :, 40:55] = 0
    picture.trust[:] = generator.choice([0, 0.3, 1], picture.trust.shape, p=[0.02, 0.05, 0.93])
    added = np.outer(np.cos(np.arange(subbands) / 9) + 0.5, 0.2 * np.sin(0.9 * np.arange(times)))
    added += np.linspace(0, 0.3, times) + 3 * (np.arange(times) == 33)
    added[30] += 2 * generator.standard_normal(times)
    # What was cut after it was summed is still in the sums.
    picture.sums[:] = added * picture.counts + generator.normal(0, size**0.5, added.shape)
    return picture, floats(says)


@pytest.mark.parametrize("shape", [(400, 3136), (272, 448), (64, 64), (512, 64)], ids=str)
@pytest.mark.parametrize("has_tracks", [False, True])
def test_look_with_its_groups_transform_and_scores(shape, has_tracks):
    (picture, says), generator = holed_picture(*shape), np.random.default_rng(1)
    if not has_tracks:
        picture = picture._replace(trust=floats(np.ones((1, shape[0]))))
    made = fourier.new_fourier(shape[0])
    beam, work = state.new_beam(len(says), len(made.places)), search.new_search(made, 1.6)
    beam.powers[:], beam.blocks[:] = generator.normal(0.5, 0.5, beam.powers.shape), 3
    beam.waits[:] = generator.choice([0, 0, 0, 1, 5], beam.waits.shape)
    beam.powers[0, 45], beam.waits[0, 45] = 30, 0  # so there is a line
    old, waits = beam.powers[:3].astype(float), beam.waits.copy()
    assert search.look(picture, floats([says * 0, says]), beam, made, work)

    series, groups = plain.sum_groups(picture, says)
    assert_allclose(work.series, series, atol=1e-3)
    assert_allclose(work.powers, plain.list_powers(series, groups), rtol=1e-3, atol=2e-3)
    gains, limits = zip(
        *(plain.running_mean(4, n, 0.025 / shape[0]) for n in (1, groups)), strict=True
    )
    known = (int(1.6 * made.bins_a_cycle), made.bins_a_cycle, work.powers, old, waits)
    means, scores = plain.score_lines(gains[0], limits, *known)
    assert_allclose(beam.powers[:3], means, rtol=1e-5, atol=1e-5)
    assert_allclose(work.scores, scores, rtol=1e-5, atol=1e-5)
    assert_array_equal(beam.waits, np.maximum(waits - 1, 0))


@pytest.mark.parametrize(("view", "lead"), [(0, 1), (0, 3), (1, 2)])
def test_choose_finds_the_fundamental_and_the_spectrum(view, lead):
    picture, generator = new_tiles(400, 128, 128)[3], np.random.default_rng(lead)
    across, turns = np.cos(np.arange(128) / 10 * view), 21.3 * np.arange(400) / 400
    wave = sum((1 + (k == lead)) * np.cos(2 * np.pi * k * turns + k * k) for k in range(1, 5))
    picture.sums[:], picture.counts[:] = generator.normal(0.1 * np.outer(across, wave)), 1
    made = fourier.new_fourier(400)
    beam, work = state.new_beam(128, 512), search.new_search(made, 0)
    assert search.look(picture, floats(np.ones((2, 128))), beam, made, work)
    assert not choice.choose(beam, made, work, 1e7)  # it could be a bright pulsar's wing
    assert choice.choose(beam, made, work, 0.0)
    (slot,) = np.flatnonzero(beam.sources["is_there"])
    assert beam.sources[slot][["seen_in", "lead"]].tolist() == (view, lead)
    assert beam.sources[slot]["rate"] == pytest.approx(21.3, abs=0.05)
    assert abs(beam.spectra[slot, 0] @ across) > 0.9 * np.linalg.norm(across)


@pytest.mark.parametrize("shape", [(400, 3136), (272, 448), (256, 64)], ids=str)
def test_take_lines(shape):
    (picture, says), made = holed_picture(*shape), fourier.new_fourier(shape[0])
    (subbands, times), generator = picture.sums.shape, np.random.default_rng(2)
    beam, work = state.new_beam(subbands, len(made.places)), lines.new_lines(subbands, made, 0)
    busy, turns = np.r_[4:10, 17:30], 2 * np.pi * np.arange(times) / times
    beam.busy[busy] = 1
    for rate, rows in ((11.3, busy), (19.6, busy), (26.2, np.arange(subbands))):
        waves = np.cos(rate * turns + generator.uniform(0, 7, (len(rows), 1)))
        picture.sums[rows] += waves * np.sqrt(picture.counts[rows])
    picture.sums[busy] += np.cos(45.7 * turns + busy[:, None]) * np.sqrt(picture.counts[busy])
    before = picture._replace(sums=picture.sums.copy())
    arguments = (picture, floats([says, says]), beam, made, comb.new_comb(times).rows, work)
    lines.take_lines(*arguments)
    assert_array_equal(picture.sums, before.sums)  # it could be a single event
    lines.take_lines(*arguments)

    assert_allclose(beam.powers[state.BUSY], plain.busy_powers(before, says, busy), 1e-3, 1e-3)
    found = work.found[: work.counts[1]]
    assert sorted(found[:2, 0]) == pytest.approx([11.3, 19.6], abs=0.1)
    assert np.abs(found[:, 0] - 26.2).min() > 1  # the rest of the band has that one,
    assert np.abs(found[:, 0] - 45.7).min() > 1  # and this one winds
    removed = np.zeros(picture.sums.shape)
    removed[busy] = plain.fit_lines(before, says, busy, found)
    assert_allclose(work.removed[: work.counts[0]], removed[busy], atol=1e-3)
    assert_allclose(picture.sums, before.sums - removed * picture.counts, atol=1e-2)


@each_shape
def test_project_and_regress(shape):
    picture, says = holed_picture(*shape)
    guess = np.cos(np.arange(len(picture.sums)) / 9) * (np.arange(len(picture.sums)) != 3)
    rows = comb.new_comb(shape[0]).rows
    rows[: comb.QUADRATURE + 1] = np.random.default_rng(1).standard_normal((6, shape[0]))
    series, weight, per_sigma = plain.project(picture, says, guess)
    assert called(spectrum.project)(picture, says, guess, rows) == pytest.approx(
        per_sigma, rel=1e-5
    )
    assert_allclose(rows[[comb.SERIES, comb.WEIGHT]], [series, weight], atol=1e-3)

    found, levels = np.ones((3, len(guess))), guess / per_sigma
    waves = rows[[comb.IN_PHASE, comb.QUADRATURE]].astype(float)
    wanted, numbers = plain.regress(picture, says, levels, series, weight, *waves)
    assert called(spectrum.regress)(picture, says, levels, rows, found) == pytest.approx(
        numbers, rel=1e-4
    )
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
        limits = (
            *plain.running_mean(block + 1, 1, 0.03),
            plain.running_mean(block + 1, 1, 1e-4)[1],
        )
        known = (means, floors, lead, tuning, limits, 12 if name == "aliased" else 64)
        wanted = plain.fit_comb(*rows[[comb.SERIES, comb.WEIGHT]], *known)
        tuning = called(comb.fit_comb)(made, *known)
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
    assert called(spectrum.learn)(found, figures, 3.6, *arrays) == pytest.approx(numbers, rel=1e-5)
    for each, other in zip(arrays, wanted, strict=True):
        assert_allclose(each, other, atol=1e-6)


@pytest.mark.parametrize(
    ("lit", "elsewhere", "wanted"), [(26, 0, True), (26, 1.5, False), (40, 0, False)]
)
def test_is_confined(lit, elsewhere, wanted):
    generator = np.random.default_rng(lit)
    sizes = generator.permutation(np.where(np.arange(128) < lit, 10, elsewhere))
    source = sizes * np.exp(7j * generator.random(128))
    parts = 3 * generator.normal([source.real, source.imag])
    assert called(spectrum.is_confined)(parts, 3.0) == wanted


def test_tilt_is_the_quadratures_part_along_an_even_turn():
    levels, quadrature = np.random.default_rng(1).standard_normal((2, 98))
    levels, place = levels / np.linalg.norm(levels), np.arange(98)
    turn = levels * (place - np.average(place, weights=levels**2))
    wanted = abs(turn @ quadrature) / np.linalg.norm(turn)
    assert called(spectrum.tilt)(levels, quadrature) == pytest.approx(wanted)


def test_a_sharp_sources_rest_keeps_its_size_but_loses_its_lines():
    rows, out, turns = comb.new_comb(4096).rows, floats(np.zeros(4096)), np.arange(4096) / 7.3
    rows[comb.WAVE], rows[comb.REST], rows[comb.WEIGHT] = np.cos(turns), 2 * np.sin(3 * turns), 1
    called(comb.finish_wave)(rows, False, 5, out)
    assert_array_equal(out, rows[comb.WAVE])
    called(comb.finish_wave)(rows, True, 5, out)
    left = rows[comb.WAVE] + rows[comb.REST] - out
    assert_allclose(np.abs(left), np.minimum(np.abs(rows[comb.REST]), 1), atol=1e-5)
    assert np.abs(np.fft.rfft(left)).max() ** 2 < 15 * np.sum(left**2)


@pytest.mark.parametrize("from_sums", [False, True])
def test_add_source(from_sums):
    picture, _ = holed_picture(272, 448)
    levels, wave = np.arange(112) % 5 - 2.0, floats(np.sin(np.arange(272)))
    wanted = picture.sums + np.outer(levels, wave) * (-picture.counts if from_sums else 1)
    called(spectrum.add_source)(levels, wave, picture.counts, from_sums, picture.sums)
    assert_allclose(picture.sums, wanted, atol=1e-5)


def test_list_waves_has_the_rough_and_loud_at_right_angles_and_where_they_belong():
    generator, made = np.random.default_rng(1), fourier.new_fourier(400)
    taken, work = state.new_taken(128, 400), lines.new_lines(128, made, 0)
    carrier = np.exp(2j * np.pi * 30.4 * (np.arange(400) - 199.5) / 400)
    taken.waves[:], taken.levels[:] = generator.normal(1, 1, (7, 400)), generator.random((7, 128))
    taken.waves[0], taken.levels[1] = carrier.real, 1  # a line's; and a smooth one
    taken.used[0], taken.powers[:], taken.narrow[0] = 6, [9, 900, 9, 900, 900, 900, 900], True
    work.counts[1], work.found[0] = 1, (30.4, 3)
    busy, out = np.zeros(128, np.int8), fringes.new_fringes(400, 256)
    busy[40] = 1
    assert fringes.list_waves(taken, work, busy, comb.new_comb(400).rows, out)
    assert out.depths.tolist() == [2, 4, 2, 2]
    wanted = np.vstack([np.ones(400), taken.waves[[3, 4, 0]], carrier.imag])
    turned, sizes = np.linalg.qr(wanted.T)
    wanted = (turned * np.sign(sizes.diagonal())).T[1:]
    assert_allclose(out.waves[:4], wanted / np.abs(wanted).max(axis=1)[:, None], atol=1e-3)


@pytest.mark.parametrize("name", BUSY)
def test_fit_channels(name):
    run = busy_run(name)
    after, steps, spectra = run.after["write"], run.steps, run.out.shape[1]
    block = read_only(np.ascontiguousarray(after.data.T[:spectra], np.int8))
    out, times = fringes.new_fringes(len(after.missing), len(after.gain)), np.arange(spectra)
    out.waves[:2, :spectra], out.amounts[:] = (np.sin(times / 8.4), np.cos(times / 3)), 1
    out.counts[1], out.depths[:] = 2, np.arange(len(out.depths)) % 3
    fringes.fit_channels(block, 0, steps.samples, steps.columns, len(after.sums), out)
    for place, wave in enumerate(out.waves[:2, :spectra].astype(float)):
        there = (after.reasons == 0) & (out.depths.repeat(64) > place)
        assert_allclose(
            out.amounts[place, there], plain.fit_channels(after, wave)[there], atol=1e-4
        )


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
        width, removed = len(self.gains), self.picture.removed
        out = aligned_zeros(self.block.shape, np.uint8)
        found = (self.samples, self.columns, self.rows, removed, self.fringes)
        write_block(
            self.block, 0, *found, Levels(width, 64.3, 4.0, 0.0), noise_table(width), 1, out
        )
        taken = removed.repeat(width // len(removed), axis=0).T
        taken = taken + in_channels(self.fringes).T
        return out - (64.3 + (self.block - self.columns.level) * self.gains - 4 * taken)

    def shifts(self):
        level = self.columns.level.astype(float)
        return robust_reference.level_shifts(level, self.gains, self.samples.kept, 64.3)


@pytest.mark.parametrize("channels", [192, 3072])
@pytest.mark.parametrize("counts", [(0, 0), (1, 0), (1, 1), (3, 3)], ids=str)
def test_the_writer_subtracts_fringes_and_shifts_coarse_levels(channels, counts):
    generator = np.random.default_rng(5)
    writer = Writer(generator.choice([0.375, 0.75, 1, 1.5], channels), 48)
    writer.fringes.counts[:] = counts
    writer.fringes.depths[:] = np.maximum(counts[1] - np.arange(channels // 64) % 3, 0)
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

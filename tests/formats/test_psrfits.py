"""Search-mode PSRFITS, in the forms that recorders write."""

import numpy as np
import pytest
from astropy.io import fits
from harness import refusal, succeeds
from samples import opened, packed, psrfits, restate, whole

THREE_ROWS = np.repeat([[1], [2], [3]], 16, axis=1).astype(np.uint8)  # two spectra, or 1 s, a row


@pytest.mark.parametrize(
    ("bits", "values"), [(1, [1, 1, 1, 0, 0, 1, 0, 0]), (2, [3, 2, 1, 0]), (4, [14, 4]), (8, [228])]
)
def test_psrfits_puts_the_first_sample_in_the_high_bits(tmp_path, bits, values):
    data = np.array([[0b11100100, 0]], np.uint8)
    (file,) = opened(psrfits(tmp_path / "in.sf", data, NBITS=bits, NPOL=1, NCHAN=2 * len(values)))
    assert whole(file)[0, : len(values)].tolist() == values


@pytest.mark.parametrize(("order", "summed"), [("AABBCRCI", 2), ("IQUV", 1)])
def test_psrfits_scales_offsets_weights_and_polarisations(tmp_path, order, summed):
    generator = np.random.default_rng(0)
    raw = generator.integers(0, 256, (3, 5, 4, 4), np.uint8)  # row, time, product, channel
    scale, offset = generator.uniform(1, 2, (2, 3, 1, 4, 4))
    weight = np.array([[1, 0, 0.5, 1]] * 3)
    columns = {
        "DAT_SCL": scale.reshape(3, 16),
        "DAT_OFFS": offset.reshape(3, 16),
        "DAT_WTS": weight,
    }
    keys = {"NPOL": 4, "POL_TYPE": order, "ZERO_OFF": 127.5}
    (file,) = opened(psrfits(tmp_path / "in.sf", raw.reshape(3, -1), columns, **keys))
    wanted = (((raw - 127.5) * scale + offset)[:, :, :summed].sum(axis=2) * weight[0]).reshape(
        15, 4
    )
    np.testing.assert_allclose(file.read(3, 9), wanted[3:12], atol=1e-4)
    assert (file.axes.first_mhz, file.axes.channel_mhz, file.header["tstart"]) == (700, 2, 59000.25)


def test_psrfits_that_starts_late_lacks_a_row_or_is_cut_short(tmp_path):
    path = psrfits(tmp_path / "in.sf", THREE_ROWS, {"OFFS_SUB": [[21600.5], [21601.5], [21603.5]]})
    (file,) = opened(path)
    assert file.header["tstart"] == 59000.5
    assert whole(file)[:, 0].tolist() == [2, 2, 4, 4, 0, 0, 6, 6]
    assert "lacks 1 rows" in file.warnings[0]
    path.write_bytes(psrfits(path, THREE_ROWS).read_bytes().rstrip(b"\0")[:-3])
    (file,) = opened(path)
    assert whole(file)[:, 0].tolist() == [2, 2, 4, 4, 6]
    assert "truncated" in file.warnings[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"primary": {"OBS_MODE": "PSR"}}, "not search-mode"),
        ({"POL_TYPE": "ODD", "NPOL": 4}, "POL_TYPE 'ODD'"),
        ({"NSBLK": 10**9}, "do not fit the DATA column"),
        ({"TBIN": -1.0}, "tsamp cannot be"),
    ],
)
def test_other_fits_files_are_refused(tmp_path, changes, message):
    source = psrfits(tmp_path / "in.sf", np.zeros((1, 16), np.uint8), **changes)
    assert message in refusal("clean", source, "-o", tmp_path / "out.fil")


def test_real_psrfits(data, tmp_path):
    succeeds("clean", data / "parkes_4bit.sf", "-o", tmp_path / "out.fil")
    (out,) = opened(tmp_path / "out.fil")
    assert (out.samples, out.axes.channels, out.header["telescope_id"]) == (4096, 416, 4)
    assert (whole(out).mean(), whole(out).std()) == pytest.approx((64, 3), abs=0.1)


def one_product(folder, body, bits, **options):
    data = np.frombuffer(body, np.uint8).reshape(2, -1)
    return opened(psrfits(folder / "in.sf", data, NBITS=bits, NPOL=1, NCHAN=8, **options))[0]


@pytest.mark.parametrize("form", ["B", "X"])
@pytest.mark.parametrize(("backend", "order"), [("FB_1BIT", "little"), ("BPSR", "big")])
def test_only_the_parkes_1_bit_filterbank_starts_in_the_low_bit(tmp_path, backend, order, form):
    values = np.random.default_rng(0).integers(0, 2, (20, 8))
    file = one_product(
        tmp_path, packed(values, 1, order), 1, primary={"BACKEND": backend}, form=form
    )
    np.testing.assert_array_equal(whole(file), values)


@pytest.mark.parametrize(
    ("bits", "mean", "order", "options", "warning"),
    [
        (16, 0, "big", {"form": "I", "SIGNINT": "*"}, None),
        (16, 0, "big", {"form": "I", "SIGNINT": 0}, None),
        (16, -900, "big", {"form": "I"}, None),
        (16, 32768, "big", {"form": "I", "SIGNINT": 0}, None),
        (16, 32768, "big", {"form": "I"}, "read as unsigned"),
        (16, 0, "little", {}, None),
        (16, 3000, "little", {}, None),
        (16, 0, "big", {}, "read as big-endian"),
        (32, 0, "big", {"form": "J"}, None),
        (8, 0, "big", {"SIGNINT": 1}, None),
        (8, 0, "big", {}, "read as signed"),
        (8, 128, "big", {"SIGNINT": 1}, "read as unsigned"),
        (4, 0, "big", {"SIGNINT": 1}, None),
    ],
    ids=str,
)
def test_signs_and_byte_orders(tmp_path, bits, mean, order, options, warning):
    values = (
        np.random.default_rng(0).normal(mean, 2 ** (bits / 2 - 1.5), (200, 8)).round().astype(int)
    )
    file = one_product(tmp_path, packed(values, bits, order), bits, **options)
    np.testing.assert_array_equal(whole(file), values)
    assert [warning in each for each in file.warnings] == [True] * bool(warning)


@pytest.mark.parametrize(("dtype", "form"), [(">f4", "E"), (">f4", "B"), ("<f4", "B")])
def test_floats(tmp_path, dtype, form):
    values = np.random.default_rng(0).normal(100, 9, (20, 8)).round().astype(dtype)
    file = one_product(tmp_path, values.tobytes(), 32, form=form)
    np.testing.assert_array_equal(whole(file), values)


def test_an_option_overrides_signint(tmp_path):
    path = psrfits(tmp_path / "in.sf", np.full((1, 8), 255, np.uint8), SIGNINT=0)
    assert [whole(opened(path, signed=each)[0])[0, 0] for each in (None, True)] == [510, -2]


@pytest.mark.parametrize(("order", "wanted"), [("AA+BB", 3), ("INTEN", 3), ("", 3), ("IQUV", 1)])
def test_two_polarisations_are_added_unless_they_are_stokes(tmp_path, order, wanted):
    data = np.repeat([[1, 2]], 4, axis=1).astype(np.uint8)
    assert whole(opened(psrfits(tmp_path / "in.sf", data, POL_TYPE=order))[0])[0, 0] == wanted


def test_the_sign_of_zero_off_is_ignored(tmp_path):
    (file,) = opened(psrfits(tmp_path / "in.sf", THREE_ROWS, ZERO_OFF=-1.5))
    assert whole(file)[::2, 0].tolist() == [-1, 1, 3]


@pytest.mark.parametrize("stated", [0, 2])
def test_rows_beyond_a_stale_count_are_read_but_padding_and_tables_are_not(tmp_path, stated):
    path = psrfits(tmp_path / "in.sf", THREE_ROWS, NSTOT=2 * stated)
    fits.append(path, np.ones(400, [("a", "f8")]))
    assert (opened(path)[0].samples, opened(path)[0].warnings) == (6, [])
    (file,) = opened(restate(path, stated))
    assert whole(file)[:, 0].tolist() == [2, 2, 4, 4, 6, 6]
    assert file.warnings == [f"{path} holds 3 rows, though NAXIS2 says {stated}; all are read"]
    path.write_bytes(restate(psrfits(path, THREE_ROWS), stated).read_bytes().rstrip(b"\0")[:-3])
    assert opened(path)[0].samples == 5
    path.write_bytes(psrfits(path, THREE_ROWS).read_bytes() + b"x" * 3000)
    assert "are left out" in opened(path)[0].warnings[0]


@pytest.mark.parametrize(
    ("options", "late_s", "warning"),
    [
        ({"primary": {"BE_DELAY": 0.25, "STT_OFFS": 0.5}}, 0.75, None),
        ({"NSUBOFFS": 4}, 0, "NSUBOFFS puts 4 rows"),
        ({"NSUBOFFS": 4, "columns": {"OFFS_SUB": [[4.5], [5.5], [6.5]]}}, 4, None),
        ({"columns": {"OFFS_SUB": [[4.75], [5.75], [6.75]]}}, 4.25, None),
        ({"columns": {"OFFS_SUB": [[0]] * 3, "INDEXVAL": [[8], [9], [10]]}}, 7, None),
        ({"columns": {"OFFS_SUB": [[0.5]] * 3}}, 0, "rows overlap in time"),
        ({"primary": {"STT_OFFS": "*"}}, 0, "no STT_OFFS"),
        ({"primary": {"RA": 83.6}}, 0, "position (RA '83.6'"),
        ({"primary": {"DEC": "*"}}, 0, "cannot be carried over"),
        ({"primary": {"TELESCOP": "WSRT"}}, 0, "no id for the telescope 'WSRT'"),
        ({"CHAN_BW": -2.0}, 0, "CHAN_BW is -2, but DAT_FREQ gives 2"),
        ({"primary": {"OBSBW": 16.0}}, 0, "OBSBW is 16, but DAT_FREQ gives 8"),
        ({"primary": {"OBSBW": 8.0, "OBSFREQ": 704.0}, "CHAN_BW": 2.0}, 0, None),
    ],
    ids=str,
)
def test_start_times_and_what_cannot_be_carried_over(tmp_path, options, late_s, warning):
    (file,) = opened(psrfits(tmp_path / "in.sf", THREE_ROWS, **options))
    assert (file.header["tstart"] - 59000.25) * 86400 == pytest.approx(late_s, abs=2e-6)
    assert [warning in each for each in file.warnings] == [True] * bool(warning)


def test_a_gap_of_part_of_a_row_is_kept_to_the_sample(tmp_path):
    (file,) = opened(psrfits(tmp_path / "in.sf", THREE_ROWS, {"OFFS_SUB": [[0.5], [2], [3]]}))
    assert whole(file)[:, 0].tolist() == [2, 2, 0, 4, 4, 6, 6]
    assert file.gaps == [range(2, 3)]


def test_telescopes_have_prestos_ids(tmp_path):
    ids = {"ARECIBO 305m": 1, "Ooty": 2, " parkes": 4, "Jodrell Bank": 5, "ATA": 9, "SRT": 10}
    for name, wanted in (ids | {"MWA": 30, "MeerKAT": 64, "KAT-7": 65}).items():
        (file,) = opened(psrfits(tmp_path / "in.sf", THREE_ROWS, primary={"TELESCOP": name}))
        assert file.header["telescope_id"] == wanted


@pytest.mark.parametrize("key", [b"NAXIS   = ", b"TFIELDS = "])
def test_a_huge_count_is_refused_and_not_believed(tmp_path, key):
    path = restate(psrfits(tmp_path / "in.sf", THREE_ROWS), 10**11, key)
    assert "not readable as PSRFITS" in refusal("clean", path, "-o", tmp_path / "out.fil")

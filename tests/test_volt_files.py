import re

import numpy as np
import pytest
import reference
from harness import refusal, succeeds


def sigmas(result):
    return [float(sigma) for sigma in re.findall(r"sigma ([\d.]+)", result.stdout)]


def dada(path, body, **keys):
    fields = {"HDR_SIZE": 4096, "NBIT": 8, "NDIM": 1, "NPOL": 2} | keys
    text = "".join(
        f"{key} {value}  # note\r\n" for key, value in fields.items() if value is not None
    )
    path.write_bytes(text.encode().ljust(4096, b"\0") + body)
    return path


def test_real_gmrt_voltages(data, tmp_path):
    values = reference.unpack(np.fromfile(data / "sample_gsb_rawdump.dat", np.uint8))

    def cleaned(samples):
        reference.pack(samples).tofile(tmp_path / "in")
        options = ("--format", "voltage", "--bits", 4, "--overwrite", "--seed", 1)
        result = succeeds("clean", tmp_path / "in", "-o", tmp_path / "out", *options)
        assert sigmas(result) == pytest.approx([1.618], rel=0.06)
        return reference.unpack(np.fromfile(tmp_path / "out", np.uint8))

    assert np.mean(cleaned(values) != values) < 0.01
    values[5000:5400] = np.tile([7, -8], 200)
    assert cleaned(values)[5000:5400].std() == pytest.approx(1.618, rel=0.15)


def test_real_dada_voltages(data, tmp_path):
    raw = np.fromfile(data / "sample_meerkat.dada", np.int8)

    def cleaned():
        raw.tofile(tmp_path / "in")
        result = succeeds(
            "clean", tmp_path / "in", "-o", tmp_path / "out", "--overwrite", "--seed", 1
        )
        assert sigmas(result) == pytest.approx([14.2, 16.4], rel=0.05)
        return np.fromfile(tmp_path / "out", np.int8)

    out = cleaned()
    np.testing.assert_array_equal(out[:4096], raw[:4096])
    assert np.mean(out[4096:] != raw[4096:]) < 0.01
    raw[9000:9400] = np.tile([120, 120, -128, -128], 100)
    hit = cleaned()[9000:9400].reshape(-1, 2)
    assert hit.std(axis=0) == pytest.approx([14.2, 16.4], rel=0.2)
    assert abs(np.corrcoef(hit.T)[0, 1]) < 0.25


@pytest.mark.parametrize("length", [1, 999, 4000, 4001, 11003])
def test_partial_windows_and_blocks_are_filtered_and_kept(tmp_path, length):
    samples = np.random.default_rng(0).normal(0, 5, length).clip(-9, 9).astype(np.int8)
    samples[-1] = 100
    samples.tofile(tmp_path / "in")
    options = ["--format", "voltage", "--bits", 8, "--window", 1000, "--block-samples", 4000]
    succeeds(
        "clean", tmp_path / "in", "-o", tmp_path / "out", *options, "--set", "replacement=zero"
    )
    samples[-1] = 100 * (length == 1)
    np.testing.assert_array_equal(np.fromfile(tmp_path / "out", np.int8), samples)


def test_a_dead_input_is_kept_with_a_warning(tmp_path):
    source = dada(tmp_path / "in", bytes([0, 3, 0, 253] * 500) + b"\0")
    result = succeeds("clean", source, "-o", tmp_path / "out")
    assert result.stderr == "Warning: input 0 is dead in 1 of 1 blocks\n"
    assert (tmp_path / "out").read_bytes() == source.read_bytes()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"NDIM": 2}, "is complex"),
        ({"NCHAN": 64}, "is channelised"),
        ({"NBIT": 2}, "NBIT 2"),
        ({"NBIT": None}, "has no NBIT"),
        ({"NPOL": "two"}, "NPOL should be a whole number"),
        ({"HDR_SIZE": 10**12}, "HDR_SIZE cannot be"),
        ({"HDR_SIZE": 8192}, "no samples"),
    ],
)
def test_other_dada_files_are_refused(tmp_path, keys, message):
    source = dada(tmp_path / "in", bytes(100), **keys)
    assert message in refusal("clean", source, "-o", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_window_that_cannot_work_is_refused(tmp_path):
    (tmp_path / "in").write_bytes(bytes(100))
    start = ("clean", tmp_path / "in", "-o", tmp_path / "out", "--format", "voltage")
    assert "should be even" in refusal(*start, "--bits", 4, "--window", 33)
    assert "need --bits" in refusal(*start)

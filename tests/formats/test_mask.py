"""Mask files hold exactly what was replaced."""

import numpy as np
import pytest
from harness import BAND, refusal, succeeds
from masks import VERSION_1, flawed_filterbank
from samples import opened, sigproc, whole

from ringrfi import FormatError, MaskFile, Reason, Stripe

BOXES = "[[0,2,0,1],[2,4,1,2]]"
VERSION_2 = VERSION_1.replace('"version":1', '"version":2').replace(
    '"clipped"', f'"boxes":{BOXES},"clipped"'
)
NESTED = "[" * 10**5 + "]" * 10**5


def test_a_mask_is_exactly_what_was_replaced(tmp_path):
    filterbank = flawed_filterbank(tmp_path / "in.fil")
    outputs = []
    for seed in (1, 2):  # only replaced samples depend on the seed
        options = ["--seed", seed, "--block-samples", 300, "--set", "baseline=off", "--overwrite"]
        succeeds("clean", filterbank, "-o", tmp_path / "out", "--mask", tmp_path / "mask", *options)
        outputs.append(whole(opened(tmp_path / "out")[0]).astype(int))
    assert MaskFile(tmp_path / "mask").header["version"] == 1
    blocks = list(MaskFile(tmp_path / "mask"))
    assert [block.first_sample for block in blocks] == [0, 300, 600]
    assert blocks[0].report.channel_reasons[5] & Reason.KURTOSIS
    masked = np.concatenate([block.report.sample_mask for block in blocks])
    assert masked.sum() == 300 + 3 * 64
    assert np.abs(outputs[0] - outputs[1])[~masked].max() <= 1
    assert np.mean(outputs[0][masked] != outputs[1][masked]) > 0.8


def test_a_robust_mask_is_exactly_what_was_replaced(tmp_path):
    spectra = np.random.default_rng(0).normal(100, 10, (800, 256))
    spectra[100:108, 64:104] += np.random.default_rng(1).normal(0, 60, (8, 40))
    spectra[500:504, 200] += 120
    spectra[:, 9], spectra[700] = 100, 0
    spectra = spectra.clip(0, 255).astype(np.uint8)
    keys = {"nchans": 256, "tsamp": 1e-3, "fch1": 500.0, "foff": -1.0, "tstart": 6e4}
    words = ["clean", sigproc(tmp_path / "in", spectra.tobytes(), **keys), "-o", tmp_path / "out"]
    words += ["--mask", tmp_path / "mask", "--preset", "robust", "--set", "fill=noise"]
    words += ["--set", "output_mean=128", "--set", "output_sigma=20", "--block-samples", 800]
    outputs = []
    for seed in range(6):  # only replaced samples depend on the seed
        succeeds(*words, "--seed", seed, "--overwrite")
        outputs.append(whole(opened(tmp_path / "out")[0]).astype(int))
    masks = MaskFile(tmp_path / "mask")
    (block,) = masks
    assert masks.header["version"] == 2
    assert '"boxes":[[' in (tmp_path / "mask").read_text()
    masked = block.report.sample_mask
    assert masked[100:108, 64:104].mean() > 0.5
    assert masked[500:504, 200].all()
    np.testing.assert_array_equal(np.ptp(outputs, axis=0) > 1, masked)
    report = Stripe(256, **BAND, preset="robust").clean(spectra, np.empty_like(spectra))
    np.testing.assert_array_equal(masked, report.sample_mask)
    assert block.report.flagged_fraction == pytest.approx(masked.mean())


def test_a_version_1_mask_opens(tmp_path):
    (tmp_path / "mask").write_text(VERSION_1 + '{"beam":7,"first_sa')
    masks = MaskFile(tmp_path / "mask")
    (block,) = masks
    assert block.report.channel_reasons.tolist() == [0, 2, 34, 0]
    assert (block.beam, block.first_sample, block.report.spectrum_mask.tolist()) == (
        7,
        3,
        [0, 0, 1],
    )


def test_a_version_2_mask_adds_its_boxes(tmp_path):
    (tmp_path / "mask").write_text(VERSION_2.replace('"kurtosis":[[1,3]],"zapped":[[2,3]]', ""))
    (block,) = MaskFile(tmp_path / "mask")
    assert block.report.sample_mask.tolist() == [[1, 1, 0, 0], [1, 0, 1, 1], [1, 1, 1, 1]]
    assert block.report.clipped.tolist() == [[0, 0, 3], [1, 0, 1], [2, 1, 2], [3, 1, 2]]


DAMAGE = {
    "a later version": ('"version":2', '"version":3', "mask version 3"),
    "another format": ("-mask", "", "not a ringrfi mask"),
    "a nested header": ('"settings":{}', f'"settings":{NESTED}', "line 1 is damaged"),
    "an unknown reason": ("kurtosis", "x", "line 2 is damaged"),
    "channels past the band": ("[[1,3]]", "[[1,5]]", "line 2 is damaged"),
    "spectra before the block": ('"spectra":[[2', '"spectra":[[-1', "line 2 is damaged"),
    "a run of two numbers": ("[[0,1,3]]", "[[0,1],[2,1],[1,2]]", "line 2 is damaged"),
} | {
    f"boxes {name}": (BOXES, boxes, "line 2 is damaged")
    for name, boxes in {
        "past the band": "[[0,5,0,1]]",
        "past the block": "[[0,2,0,4]]",
        "negative": "[[-1,2,0,1]]",
        "backwards": "[[2,0,0,1]]",
        "in pairs": "[[0,2],[0,1]]",
        "ragged": "[[0,2,0,1],[0]]",
        "fractional": "[[0,2.5,0,1]]",
        "huge": f"[[0,{10**30},0,1]]",
        "null": "null",
        "unclosed": "[[0,2,0,1]",
        "nested": "[" * 100 + "]" * 100,
        "deeply nested": NESTED,
    }.items()
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_bad_mask_is_refused(tmp_path, damage):
    old, new, message = DAMAGE[damage]
    (tmp_path / "mask").write_text(VERSION_2.replace(old, new))
    with pytest.raises(FormatError, match=message):
        list(MaskFile(tmp_path / "mask"))
    if "is damaged" in message:
        assert message in refusal("plot", tmp_path / "mask", "-o", tmp_path / "mask.png")

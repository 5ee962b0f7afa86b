"""Pictures of files and of masks."""

import pytest
from harness import refusal, succeeds
from masks import VERSION_1, flawed_filterbank

from ringrfi import MaskFile
from ringrfi.plots.occupancy import draw_occupancy


def test_occupancy_is_the_share_that_was_replaced(tmp_path):
    (tmp_path / "mask").write_text(VERSION_1)
    masks = MaskFile(tmp_path / "mask")
    top = draw_occupancy(masks, masks.axes, "").axes[0]
    assert top.patches[0].get_data().values == pytest.approx([100 * 9 / 12])


@pytest.mark.parametrize("suffix", ["png", "pdf"])
def test_files_are_drawn(tmp_path, suffix):
    filterbank = flawed_filterbank(tmp_path / "in.fil")
    picture = tmp_path / f"picture.{suffix}"
    succeeds(
        "plot", filterbank, "-o", picture, "--block-samples", 300, "--start", 0.4, "--blocks", 5
    )
    assert picture.read_bytes()[1:4] == suffix.upper().encode()
    assert "only 0.650 s long" in refusal(
        "plot", filterbank, "-o", tmp_path / "x.png", "--start", 9
    )

import pytest
from harness import BAND

from ringrfi import FormatError
from ringrfi.base.band import Axes
from ringrfi.formats.masks.shared import read_shared_mask

AXES = Axes(128, **BAND)


def test_a_version_1_shared_mask_opens(tmp_path):
    text = (
        '{"format": "ringrfi-shared-mask", "version": 1, "written_s": 5.0, "channels": 4, '
        '"first_mhz": 500.0, "channel_mhz": -1.0, "bad": [[1, 3]]}'
    )
    (tmp_path / "mask").write_text(text)
    assert read_shared_mask(tmp_path / "mask").bad.tolist() == [False, True, True, False]
    (tmp_path / "mask").write_text(text.replace("3]]", "9]]"))
    with pytest.raises(FormatError, match="damaged"):
        read_shared_mask(tmp_path / "mask")

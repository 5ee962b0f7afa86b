"""What a PSRFITS header says, in SIGPROC's keys, and what cannot be carried over."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.formats.base.fields import colon_position
from ringrfi.formats.base.spectra import Header, even_axis
from ringrfi.formats.psrfits.rows import number

PARKES_ID = 4
# Every id that PRESTO knows, by the names that headers use.
_TELESCOPES = {
    1: "arecibo ao",
    2: "ooty ort",
    3: "nancay ncy nrt",
    PARKES_ID: "parkes pks murriyang",
    5: "jodrell jodrellbank lovell jbo",
    6: "gbt greenbank",
    7: "gmrt ugmrt",
    8: "effelsberg eff",
    9: "ata",
    10: "srt sardinia",
    11: "lofar",
    12: "vla evla jvla",
    20: "chime",
    21: "fast",
    30: "mwa",
    64: "meerkat",
    65: "kat7 k7",
}
_TELESCOPE_IDS = {name: each for each, names in _TELESCOPES.items() for name in names.split()}


def telescope_id(primary: Any) -> int:
    """By its whole name, or else its first word, as in 'ARECIBO 305m'."""
    words = re.findall("[a-z0-9]+", str(primary.get("TELESCOP")).lower())
    return _TELESCOPE_IDS.get("".join(words)) or _TELESCOPE_IDS.get("".join(words[:1]), 0)


def sigproc_header(
    path: Path, primary: Any, keys: Any, frequencies_mhz: Array, notes: list[str]
) -> Header:
    """Its `tstart` is STT, which the first row may come after."""
    first_mhz, channel_mhz = float(frequencies_mhz[0]), number(keys, "CHAN_BW")
    channels = len(frequencies_mhz)
    if channels > 1:
        first_mhz, channel_mhz = even_axis(path, frequencies_mhz.astype(np.float64))
    header = {
        "rawdatafile": path.name,
        "source_name": str(primary.get("SRC_NAME", "unknown")),
        "telescope_id": telescope_id(primary),
        "machine_id": 0,
        "data_type": 1,
        "tstart": _start_mjd(path, primary, notes),
        "tsamp": float(keys["TBIN"]),
        "nbits": 32,
        "nifs": 1,
        "nchans": channels,
        "fch1": first_mhz,
        "foff": channel_mhz,
    }
    band = {  # what each key should be, and to within how many channels
        "CHAN_BW": (keys, channel_mhz, 0.01),
        "OBSBW": (primary, channel_mhz * channels, 1.5),
        "OBSFREQ": (primary, first_mhz + channel_mhz * (channels - 1) / 2, 1.5),
    }
    for key, (where, wanted_mhz, slack) in band.items():
        if (mhz := number(where, key)) and abs(mhz - wanted_mhz) > slack * abs(channel_mhz):
            notes.append(
                f"{path}: {key} is {mhz:g}, but DAT_FREQ gives {wanted_mhz:g}, which is used"
            )
    if not header["telescope_id"]:
        notes.append(f"{path}: SIGPROC has no id for the telescope {primary.get('TELESCOP', '')!r}")
    ra, dec = (str(primary.get(key, "")) for key in ("RA", "DEC"))
    try:
        header |= colon_position(ra, dec)
    except ValueError:
        notes.append(f"{path}: the position (RA {ra!r}, DEC {dec!r}) cannot be carried over")
    if 0 <= (beam := number(primary, "IBEAM", -1)) < 2**31:
        header["ibeam"] = int(beam)
    return header


def _start_mjd(path: Path, primary: Any, notes: list[str]) -> float:
    needed = ("STT_IMJD", "STT_SMJD", "STT_OFFS")
    if unset := [key for key in needed if number(primary, key, None) is None]:
        notes.append(f"{path}: the start time cannot be carried over whole: no {', '.join(unset)}")
    elif not number(primary, "STT_IMJD"):
        notes.append(f"{path}: the start time cannot be carried over: STT_IMJD is 0")
    seconds = sum(number(primary, key) for key in ("STT_SMJD", "STT_OFFS", "BE_DELAY"))
    return float(number(primary, "STT_IMJD") + seconds / 86400)

"""Spectra with no header in the file: described by text beside it, by options, or by both."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ringrfi.errors import SettingsError
from ringrfi.formats.description import Description
from ringrfi.formats.spectra import Header, PackedFile, Packing

_OPTIONS = {
    "nchans": "channels",
    "tsamp": "sample_time",
    "fch1": "first_mhz",
    "foff": "channel_mhz",
    "nbits": "bits",
    "tstart": "start_mjd",
}
_PROBE_VALUES = 1 << 20


def described(path: Path, known: Header, description: Description) -> Header:
    """A whole header from what is known. Options win over text."""
    given = {key: getattr(description, option) for key, option in _OPTIONS.items()}
    header = {"source_name": "unknown", "telescope_id": 0, "machine_id": 0, "data_type": 1}
    header |= {"nifs": 1, "nbits": 8, "tstart": 0.0}
    header |= {key: value for key, value in (*known.items(), *given.items()) if value is not None}
    if missing := [option for key, option in _OPTIONS.items() if key not in header]:
        options = ", ".join(f"--{option.replace('_', '-')}" for option in missing)
        raise SettingsError(f"nothing describes all of {path}: give {options}")
    return header


def open_headerless(path: Path, known: Header, description: Description) -> PackedFile:
    header = described(path, known, description)
    return open_packed(path, header, Packing(header["nbits"]), description.signed)


def open_packed(
    path: Path, header: Header, packing: Packing, signed: bool | None, beam: int | None = None
) -> PackedFile:
    """With `signed` unknown, 8 and 16-bit data are read in the way that wraps least."""
    opened = PackedFile(path, header, replace(packing, signed=bool(signed)), beam)
    if signed is None and packing.bits in (8, 16) and opened.samples:
        count = min(opened.samples, -(-_PROBE_VALUES // opened.axes.channels))
        probe = opened.read((opened.samples - count) // 2, count)
        as_unsigned, as_signed = (
            np.median(probe.view(f"{kind}{probe.itemsize}").std(axis=0)) for kind in "ui"
        )
        if as_signed < as_unsigned:
            opened.packing = replace(packing, signed=True)
    if not header["tstart"]:
        opened.warnings.append(f"the start time of {path} is not known; --start-mjd sets it")
    return opened

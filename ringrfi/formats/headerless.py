"""Spectra with no header in the file: described by text beside it, by options, or by both."""

from pathlib import Path

from ringrfi.errors import SettingsError
from ringrfi.formats.description import Description
from ringrfi.formats.packed import PackedFile, Packing
from ringrfi.formats.spectra import Header
from ringrfi.formats.store import Store

_OPTIONS = {
    "nchans": "channels",
    "tsamp": "sample_time",
    "fch1": "first_mhz",
    "foff": "channel_mhz",
    "nbits": "bits",
    "tstart": "start_mjd",
}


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


def open_headerless(store: Store, known: Header, description: Description) -> PackedFile:
    header = described(store.path, known, description)
    return open_packed(store, header, Packing(header["nbits"]), description.signed)


def open_packed(
    store: Store, header: Header, packing: Packing, signed: bool | None, beam: int | None = None
) -> PackedFile:
    opened = PackedFile(store, header, packing, signed, beam)
    if not header["tstart"]:
        opened.notes.append(f"the start time of {store.path} is not known; --start-mjd sets it")
    return opened

"""Spectra with no header in the file: described by text beside it, by options, or by both."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ringrfi.errors import FormatError, SettingsError
from ringrfi.formats.base.description import Description
from ringrfi.formats.base.packed import PackedFile, Packing
from ringrfi.formats.base.spectra import Header
from ringrfi.formats.base.store import Store

_OPTIONS = {
    "nchans": "channels",
    "tsamp": "sample_time",
    "fch1": "first_mhz",
    "foff": "channel_mhz",
    "nbits": "bits",
    "tstart": "start_mjd",
}


def _given_keys(description: Description) -> Header:
    given = {key: getattr(description, option) for key, option in _OPTIONS.items()}
    return {key: value for key, value in given.items() if value is not None}


def from_text(getters: Mapping[str, Callable[[], Any]], description: Description) -> Header:
    """The keys that a text header has. One that an option gives is not even looked at."""
    given, known = _given_keys(description), {}
    for key, get in getters.items():
        try:
            if (value := given[key] if key in given else get()) is not None:
                known[key] = value
        except FormatError as error:
            way_out = f"; {_option(key)} overrides it" if key in _OPTIONS else ""
            raise FormatError(f"{error}{way_out}") from None
    return known


def described(path: Path, known: Header, description: Description) -> Header:
    """A whole header from what is known. Options win over text."""
    header = {"source_name": "unknown", "telescope_id": 0, "machine_id": 0, "data_type": 1}
    header |= {"nifs": 1, "nbits": 8, "tstart": 0.0} | known | _given_keys(description)
    if missing := [_option(key) for key in _OPTIONS if key not in header]:
        raise SettingsError(f"nothing describes all of {path}: give {', '.join(missing)}")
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


def _option(key: str) -> str:
    return f"--{_OPTIONS[key].replace('_', '-')}"

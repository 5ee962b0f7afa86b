"""Classic GMRT beam files, with the observatory's time header, an observer's full one, or both."""

import os
from functools import partial
from pathlib import Path

from ringrfi.errors import FormatError
from ringrfi.formats.base.description import Description
from ringrfi.formats.base.fields import GMRT_TELESCOPE_ID, Fields, clock_seconds, colon_position
from ringrfi.formats.base.headerless import from_text, open_headerless
from ringrfi.formats.base.packed import PackedFile
from ringrfi.formats.base.spectra import Header
from ringrfi.formats.base.store import Store


def header_paths(path: Path) -> list[Path]:
    """Either kind of header may have either suffix."""
    names = {f"{start}{end}" for start in (path.name, path.stem) for end in (".hdr", ".gmrt_hdr")}
    return list(filter(os.path.isfile, map(path.with_name, sorted(names))))


def open_beam(store: Store, description: Description) -> PackedFile:
    path = store.path
    headers = [Fields(each, ":") for each in header_paths(path)]
    if not headers:
        raise FormatError(f"there is no .hdr or .gmrt_hdr beside {path}")
    known: Header = {"telescope_id": GMRT_TELESCOPE_ID}
    for fields in headers:
        known |= _observers_keys(fields, description)
    for fields in headers:  # the observatory's own time stamp wins over a copied one
        known |= from_text({"tstart": partial(_observatorys_start_mjd, fields)}, description)
    if "nbits" not in known:
        raise FormatError(f"no header says whether {path} has 8 or 16 bits a sample: give --bits")
    opened = open_headerless(store, known, description)
    opened.notes += [note for fields in headers for note in fields.notes]
    return opened


def _observers_keys(fields: Fields, description: Description) -> Header:
    products = fields.text("Polarizations") or "total"
    if (
        not any(word in products.lower() for word in ("total", "intensity"))
        and products not in "I1"
    ):
        raise FormatError(f"{fields.path}: 'Polarizations' is {products!r}; only Total I is read")
    if "big" in (fields.text("Data Format") or "").lower():
        raise FormatError(f"{fields.path}: big-endian data are not read")
    getters = {
        "source_name": lambda: fields.text("Source"),
        "tstart": lambda: _observers_start_mjd(fields),
        "tsamp": lambda: fields.number("Sampling Time", 1e6),
        "nbits": lambda: fields.whole("Num bits/sample"),
        "nchans": lambda: fields.whole("Num Channels"),
        "fch1": lambda: fields.number("Frequency Ch.1"),
        "foff": lambda: fields.number("Channel width"),
    }
    position = fields.position(lambda: fields.get("Coordinates", _coordinates))
    return position | from_text(getters, description)


def _observatorys_start_mjd(fields: Fields) -> float | None:
    return fields.start_mjd_from_ist() if fields.text("IST Time") else None


def _observers_start_mjd(fields: Fields) -> float | None:
    day, clock_s = fields.whole("MJD"), fields.get("UTC", clock_seconds)
    return None if day is None or clock_s is None else float(day + clock_s / 86400)


def _coordinates(text: str) -> Header:
    ra, dec = text.split("," if "," in text else None)
    return colon_position(ra, dec)

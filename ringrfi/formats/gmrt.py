"""Classic GMRT beam files, with the observatory's time header, an observer's full one, or both."""

from pathlib import Path

from ringrfi.errors import FormatError
from ringrfi.formats.description import Description
from ringrfi.formats.fields import GMRT_TELESCOPE_ID, Fields, clock_seconds, colon_position
from ringrfi.formats.headerless import open_headerless
from ringrfi.formats.packed import PackedFile
from ringrfi.formats.spectra import Header
from ringrfi.formats.store import Store


def header_paths(path: Path) -> list[Path]:
    """Either kind of header may have either suffix."""
    names = {f"{start}{end}" for start in (path.name, path.stem) for end in (".hdr", ".gmrt_hdr")}
    return [path.with_name(name) for name in sorted(names) if path.with_name(name).is_file()]


def open_beam(store: Store, description: Description) -> PackedFile:
    path = store.path
    headers = [Fields(each, ":") for each in header_paths(path)]
    if not headers:
        raise FormatError(f"there is no .hdr or .gmrt_hdr beside {path}")
    known: Header = {"telescope_id": GMRT_TELESCOPE_ID}
    for fields in headers:
        known |= {
            key: value for key, value in _observers_fields(fields).items() if value is not None
        }
    for fields in headers:  # the observatory's own time stamp wins over a copied one
        if fields.text("IST Time"):
            known["tstart"] = fields.start_mjd_from_ist()
    if "nbits" not in known and description.bits is None:
        raise FormatError(f"no header says whether {path} has 8 or 16 bits a sample: give --bits")
    return open_headerless(store, known, description)


def _observers_fields(fields: Fields) -> Header:
    products = fields.text("Polarizations") or "total"
    if (
        not any(word in products.lower() for word in ("total", "intensity"))
        and products not in "I1"
    ):
        raise FormatError(f"{fields.path}: 'Polarizations' is {products!r}; only Total I is read")
    if "big" in (fields.text("Data Format") or "").lower():
        raise FormatError(f"{fields.path}: big-endian data are not read")
    day, clock_s = fields.whole("MJD"), fields.get("UTC", clock_seconds)
    return {
        "source_name": fields.text("Source"),
        **(fields.get("Coordinates", _coordinates) or {}),
        "tstart": None if day is None or clock_s is None else float(day + clock_s / 86400),
        "tsamp": fields.number("Sampling Time", 1e6),
        "nbits": fields.whole("Num bits/sample"),
        "nchans": fields.whole("Num Channels"),
        "fch1": fields.number("Frequency Ch.1"),
        "foff": fields.number("Channel width"),
    }


def _coordinates(text: str) -> Header:
    ra, dec = text.replace(",", " ").split()
    return colon_position(ra, dec)

"""SPOTLIGHT's recordings: a .raw file in which beams take turns, and its .ahdr."""

import math
from pathlib import Path

from ringrfi.errors import FormatError
from ringrfi.formats.description import Description
from ringrfi.formats.fields import GMRT_TELESCOPE_ID, Fields, finite, sexagesimal
from ringrfi.formats.headerless import described, open_packed
from ringrfi.formats.packed import PackedFile, Packing
from ringrfi.formats.spectra import Header, checked_axes
from ringrfi.formats.store import Store

_MACHINE_ID = 7
_BLOCK_S, _BLOCKS_A_TURN = 1.048576, 32
_MOST_BEAMS = 2568


def header_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.ahdr")


def open_beams(store: Store, description: Description) -> list[PackedFile]:
    path = store.path
    fields = Fields(header_path(path), "=")
    if (stokes := fields.whole("No. of stokes")) not in (None, 1):
        raise FormatError(f"{fields.path}: 'No. of stokes' is {stokes}; only intensity is read")
    first_mhz = fields.number("Frequency Ch. 0 (Hz)", 1e6) or fields.number(
        "Frequency Ch.1 (Hz)", 1e6
    )
    known = {
        "source_name": fields.text("Source"),
        "telescope_id": GMRT_TELESCOPE_ID,
        "machine_id": _MACHINE_ID,
        **_position(fields.number("Source RA (Rad)"), fields.number("Source DEC (Rad)")),
        "tstart": fields.start_mjd_from_ist(),
        "tsamp": fields.number("Sampling time (uSec)", 1e6),
        "nbits": fields.whole("Num bits/sample"),
        "nchans": fields.whole("Channels"),
        "fch1": first_mhz,
        "foff": fields.number("Channel width (Hz)", 1e6),
        "nbeams": fields.whole("Total No. of Beams"),
    }
    header = described(path, known, description)
    turn_spectra = _BLOCKS_A_TURN * max(round(_BLOCK_S / checked_axes(path, header).sample_time), 1)
    beams = _beam_table(fields)
    opened = []
    for position, (number, pointing) in enumerate(beams.items()):
        packing = Packing(
            header["nbits"], beams=len(beams), beam_position=position, turn_spectra=turn_spectra
        )
        own = header | pointing | {"ibeam": number}
        opened.append(open_packed(store, own, packing, description.signed, number))
    return opened


def _beam_table(fields: Fields) -> dict[int, Header]:
    """Each recorded beam's number and position, in the order in which they take turns."""
    rows = []
    for line in fields.others:
        words = line.replace("#", " ").split()
        try:
            ra, dec, number, _ = map(finite, words)
        except ValueError:
            continue  # a comment, or the table's heading
        rows.append((int(number), _position(ra, dec)))
    count = fields.whole("Total No. of Beams/host")
    if count is None and not rows:
        raise FormatError(f"{fields.path} does not say how many beams were recorded")
    count = len(rows) if count is None else count
    if not 0 < count <= _MOST_BEAMS:
        raise FormatError(f"{fields.path}: 'Total No. of Beams/host' cannot be {count}")
    beams = dict(rows[:count]) if rows else {number: {} for number in range(count)}
    if len(beams) != count or not all(0 <= number < 2**31 for number in beams):
        raise FormatError(f"{fields.path}: its table does not list {count} different beams")
    return beams


def _position(ra_rad: float | None, dec_rad: float | None) -> Header:
    if ra_rad is None or dec_rad is None or max(abs(ra_rad), abs(dec_rad)) > 7:
        return {}
    hours = math.degrees(ra_rad) / 15 % 24
    return {"src_raj": sexagesimal(hours), "src_dej": sexagesimal(math.degrees(dec_rad))}

"""A .raw file and its .ahdr: the uGMRT's of one beam, or SPOTLIGHT's, in which beams take turns."""

from collections.abc import Mapping
from pathlib import Path

from ringrfi.errors import FormatError
from ringrfi.formats.base.description import Description
from ringrfi.formats.base.fields import (
    GMRT_MACHINE_ID,
    GMRT_TELESCOPE_ID,
    Fields,
    finite,
    radian_position,
)
from ringrfi.formats.base.headerless import described, from_text, open_packed
from ringrfi.formats.base.packed import PackedFile, Packing
from ringrfi.formats.base.spectra import Header, checked_axes
from ringrfi.formats.base.store import Pipe, Store

_BLOCK_S, _BLOCKS_A_TURN = 1.048576, 32
_MOST_BEAMS = 2568


def header_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.ahdr")


def open_beams(store: Store, description: Description) -> list[PackedFile]:
    path = store.path
    fields = Fields(header_path(path), "=")
    if (stokes := fields.whole("No. of stokes")) not in (None, 1):
        raise FormatError(f"{fields.path}: 'No. of stokes' is {stokes}; only intensity is read")
    getters = {
        "source_name": lambda: fields.text("Source"),
        "tstart": fields.start_mjd_from_ist,
        "tsamp": lambda: fields.number("Sampling time (uSec)", 1e6),
        "nbits": lambda: fields.whole("Num bits/sample"),
        "nchans": lambda: fields.whole("Channels"),
        "fch1": lambda: (
            fields.number("Frequency Ch. 0 (Hz)", 1e6) or fields.number("Frequency Ch.1 (Hz)", 1e6)
        ),
        "foff": lambda: fields.number("Channel width (Hz)", 1e6),
        "nbeams": lambda: fields.whole("Total No. of Beams"),
    }
    known = {"telescope_id": GMRT_TELESCOPE_ID, "machine_id": GMRT_MACHINE_ID}
    known |= fields.position(lambda: _source_position(fields))
    header = described(path, known | from_text(getters, description), description)
    turn_spectra = _BLOCKS_A_TURN * max(round(_BLOCK_S / checked_axes(path, header).sample_time), 1)
    beams = _beam_table(fields)
    if len(beams) > 1 and isinstance(store, Pipe):
        raise FormatError(f"{path} is a pipe, and so cannot hold {len(beams)} beams")
    opened = []
    for position, (number, own) in enumerate(beams.items()):
        packing = Packing(
            header["nbits"], beams=len(beams), beam_position=position, turn_spectra=turn_spectra
        )
        opened.append(open_packed(store, header | own, packing, description.signed, number))
        opened[-1].notes += fields.notes
    return opened


def _beam_table(fields: Fields) -> Mapping[int | None, Header]:
    """Each recorded beam's number and own keys, in the order in which they take turns."""
    rows = []
    for line in fields.others:
        words = line.replace("#", " ").split()
        try:
            ra, dec, number, _ = map(finite, words)
        except ValueError:
            continue  # a comment, or the table's heading
        rows.append((int(number), radian_position(ra, dec)))
    count = fields.whole("Total No. of Beams/host")
    if count is None and not rows:
        if fields.whole("Total No. of Beams") in (None, 1):
            return {None: {}}  # an ordinary uGMRT recording
        raise FormatError(f"{fields.path} does not say how many beams were recorded")
    count = len(rows) if count is None else count
    if not 0 < count <= _MOST_BEAMS:
        raise FormatError(f"{fields.path}: 'Total No. of Beams/host' cannot be {count}")
    beams = dict(rows[:count]) if rows else {number: {} for number in range(count)}
    if len(beams) != count or not all(0 <= number < 2**31 for number in beams):
        raise FormatError(f"{fields.path}: its table does not list {count} different beams")
    return {number: position | {"ibeam": number} for number, position in beams.items()}


def _source_position(fields: Fields) -> Header:
    ra_rad, dec_rad = fields.number("Source RA (Rad)"), fields.number("Source DEC (Rad)")
    if ra_rad is None or dec_rad is None:
        return {}
    if not (position := radian_position(ra_rad, dec_rad)):
        raise FormatError(f"{fields.path}: 'Source RA' and 'Source DEC' are not in radians")
    return position

"""The telescope and position of a dumped beam, where the config and the ring know them."""

import struct
from dataclasses import replace

from ringrfi.config.schema import StripeSection
from ringrfi.errors import RingError
from ringrfi.formats.fields import GMRT_MACHINE_ID, GMRT_TELESCOPE_ID, radian_position
from ringrfi.formats.spectra import Header
from ringrfi.rings.model import Observation
from ringrfi.rings.spotlight.beam_header import SIZES_BYTES, HeaderWatch

# Offsets in SPOTLIGHT's beam header. The 2024 layout's extra bytes come between the two kinds.
_SOURCE_RA, _SOURCE_DEC = 40152, 40160
_BEAMS_RA, _BEAMS_DEC, _MOST_BEAMS = 791588, 801860, 2568


def pointing(section: StripeSection, seen: Observation, beam: int, warnings: list[str]) -> Header:
    """Only SPOTLIGHT's rings know either."""
    if not section.spotlight:
        return {}
    telescope = {"telescope_id": GMRT_TELESCOPE_ID, "machine_id": GMRT_MACHINE_ID}
    try:
        watch = HeaderWatch(section.spotlight.header_copy_key, section.spotlight.band_direction)
    except RingError:
        trouble = "cannot be read"
    else:
        if replace(seen, source=watch.header.source) != seen:
            trouble = f"is now for {watch.header.source}"
        elif position := _position(watch.raw, beam):
            return telescope | position
        else:
            trouble = "has no position"
    warnings.append(f"the copy of the beam header {trouble}, so the dump gets no position")
    return telescope


def _position(raw: bytes, beam: int) -> Header:
    """The beam's own, or else the source's. A position that was never set is all zeros."""
    at = len(raw) - SIZES_BYTES[2025] + 4 * beam
    places = [("<f", _BEAMS_RA + at, _BEAMS_DEC + at)] * (beam < _MOST_BEAMS)
    for code, *offsets in (*places, ("<d", _SOURCE_RA, _SOURCE_DEC)):
        ra_rad, dec_rad = (struct.unpack_from(code, raw, offset)[0] for offset in offsets)
        if (ra_rad or dec_rad) and (position := radian_position(ra_rad, dec_rad)):
            return position
    return {}

"""The telescope and position of a dumped beam, where the config and the ring know them."""

from dataclasses import replace

from ringrfi.config.schema import StripeSection
from ringrfi.errors import RingError
from ringrfi.formats.base.fields import GMRT_MACHINE_ID, GMRT_TELESCOPE_ID, radian_position
from ringrfi.formats.base.spectra import Header
from ringrfi.rings.model import Observation
from ringrfi.rings.spotlight.beam_header import HeaderWatch


def pointing(section: StripeSection, seen: Observation, beam: int, warnings: list[str]) -> Header:
    """Only SPOTLIGHT's rings know either."""
    if not section.spotlight:
        return {}
    telescope = {"telescope_id": GMRT_TELESCOPE_ID, "machine_id": GMRT_MACHINE_ID}
    keys = section.spotlight
    try:
        header = HeaderWatch(keys.header_copy_key, keys.band_direction).read()
    except RingError:
        trouble = "cannot be read"
    else:
        positions = (radian_position(*each) for each in header.positions_rad(beam))
        if replace(seen, source=header.source) != seen:
            trouble = f"is now for {header.source}"
        elif position := next(filter(None, positions), None):
            return telescope | position
        else:
            trouble = "has no position"
    warnings.append(f"the copy of the beam header {trouble}, so the dump gets no position")
    return telescope

"""DADA files of spectra. Several beams take turns, as they did in the ring's buffers."""

from collections.abc import Sequence

from ringrfi.base.arrays import Array
from ringrfi.errors import FormatError
from ringrfi.formats.base.description import Description
from ringrfi.formats.base.fields import colon_position
from ringrfi.formats.base.headerless import described, from_text, open_packed
from ringrfi.formats.base.packed import PackedFile, Packing
from ringrfi.formats.base.spectra import Header, checked_axes, mjd_from_unix_ns
from ringrfi.formats.base.store import Pipe, Store
from ringrfi.formats.dada import stream as dada_stream
from ringrfi.formats.dada.files import FileHeader, end_to_end
from ringrfi.formats.dada.header import DadaHeader
from ringrfi.formats.dada.stream import Geometry
from ringrfi.formats.psrfits.header import telescope_id


def holds_spectra(store: Store, description: Description) -> bool:
    header = _with_options(FileHeader(store), description)
    return header.has("NCHAN") and not dada_stream.why_not_spectra(header)


def _with_options(header: DadaHeader, description: Description) -> DadaHeader:
    given = {"NCHAN": description.channels, "NBIT": description.bits}
    return header.changed({key: value for key, value in given.items() if value is not None})


def open_beams(stores: Sequence[Store], description: Description) -> list[PackedFile]:
    """One file, or consecutive ones, which may have been cut anywhere."""
    headers = [FileHeader(store) for store in stores]
    text = _with_options(headers[0], description)
    geometry = dada_stream.geometry_of(text)
    notes = text.oddities() + dada_stream.clashing_names(text)
    store, start_bytes = stores[0], len(headers[0].raw)
    gaps: list[range] = []
    if len(stores) > 1:
        alike = ("NCHAN", "NBEAM", "ORDER", "RESOLUTION", "CFREQ", "BANDWIDTH")
        (store, gaps), start_bytes = end_to_end(headers, "filled in and flagged", notes, alike), 0
    turn_bytes = geometry.spectrum_bytes
    if geometry.beams > 1:
        turn_bytes = _turn_bytes(text, geometry, store)
    offset_bytes = text.whole_number("OBS_OFFSET", 0)
    if skip_bytes := -offset_bytes % geometry.instant_bytes and -offset_bytes % turn_bytes:
        notes.append(
            f"{store.path} starts within a spectrum, so its first {skip_bytes:,} bytes are left out"
        )
    elif offset_bytes % turn_bytes:
        notes.append(
            f"{store.path}: OBS_OFFSET is not a multiple of RESOLUTION; the file is taken to "
            "start with the first beam"
        )
    header = _sigproc_header(text, geometry, offset_bytes + skip_bytes, description, notes)
    start_bytes += skip_bytes

    opened = []
    for beam in range(geometry.beams):
        if geometry.beams == 1:
            file = open_packed(
                store, header, Packing(geometry.bits, offset_bytes=start_bytes), description.signed
            )
            spans = [(gap.start - skip_bytes, gap.stop - skip_bytes) for gap in gaps]
        else:
            own = _BeamStore(store, start_bytes, turn_bytes, geometry, beam)
            keys = header | {"nbeams": geometry.beams, "ibeam": beam}
            file = open_packed(own, keys, Packing(geometry.bits), description.signed, beam)
            file.notes += own.notes
            spans = [
                (own.bytes_before(gap.start - skip_bytes), own.bytes_before(gap.stop - skip_bytes))
                for gap in gaps
            ]
        size = geometry.spectrum_bytes
        file.gaps = [
            range(start // size, -(-stop // size)) for start, stop in spans if stop > start
        ]
        file.notes += notes
        opened.append(file)
    return opened


def _turn_bytes(text: DadaHeader, geometry: Geometry, store: Store) -> int:
    if isinstance(store, Pipe):
        raise FormatError(f"{store.path} is a pipe, and so cannot hold {geometry.beams} beams")
    if turn_bytes := dada_stream.stated_turn_bytes(text, geometry):
        return turn_bytes
    raise FormatError(
        f"{store.path} has {geometry.beams} beams, so its RESOLUTION should be the size of the "
        f"ring's buffers, which is a multiple of {geometry}"
    )


def _sigproc_header(
    text: DadaHeader,
    geometry: Geometry,
    offset_bytes: int,
    description: Description,
    notes: list[str],
) -> Header:
    known = from_text(dada_stream.axis_getters(text, geometry.channels), description)
    known |= {"nchans": geometry.channels, "nbits": geometry.bits}
    sample_time = checked_axes(text.path, known).sample_time

    def start_mjd() -> float | None:
        if not text.has("UTC_START"):
            return None
        spectra = offset_bytes // geometry.instant_bytes
        return mjd_from_unix_ns(dada_stream.time_ns(text, sample_time, spectra))

    known |= from_text({"tstart": start_mjd}, description)
    known["telescope_id"] = telescope_id({"TELESCOP": text.text("TELESCOPE")})
    if text.has("SOURCE"):
        known["source_name"] = text.text("SOURCE")
    if text.has("RA") and text.has("DEC"):
        try:
            known |= colon_position(str(text.text("RA")), str(text.text("DEC")))
        except ValueError:
            notes.append(f"{text.path}: RA and DEC cannot be read, so the position is left out")
    return described(text.path, known, description)


class _BeamStore(Store):
    """One beam's bytes. A short last turn is shared out evenly, as in a ring's last buffer."""

    def __init__(
        self, store: Store, start_bytes: int, turn_bytes: int, geometry: Geometry, beam: int
    ) -> None:
        self.path = store.path
        self.notes: list[str] = []
        self._store, self._start_bytes, self._beam = store, start_bytes, beam
        self._turn_bytes, self._share_bytes = turn_bytes, turn_bytes // geometry.beams
        self._turns, rest_bytes = divmod(max(store.size_bytes - start_bytes, 0), turn_bytes)
        self._last_share_bytes = rest_bytes // geometry.beams
        if rest_bytes % geometry.instant_bytes:
            self._last_share_bytes = 0
            self.notes.append(
                f"{self.path} is truncated: its last {rest_bytes:,} bytes are not whole spectra "
                "of every beam, and are left out"
            )
        elif rest_bytes:
            self.notes.append(
                f"{self.path} ends with a short buffer, which is shared evenly among the beams; "
                f"if the file was cut instead, its last {rest_bytes:,} bytes are misread"
            )
        self.size_bytes = self._turns * self._share_bytes + self._last_share_bytes

    def bytes_before(self, offset_bytes: int) -> int:
        """How many of this beam's bytes come before a place among those of all the beams."""
        turn, within = divmod(offset_bytes, self._turn_bytes)
        share_bytes = self._share_in(turn)
        return turn * self._share_bytes + min(
            max(within - self._beam * share_bytes, 0), share_bytes
        )

    def _share_in(self, turn: int) -> int:
        return self._share_bytes if turn < self._turns else self._last_share_bytes

    def _read_some(self, offset_bytes: int, out: Array) -> int:
        turn, within = divmod(offset_bytes, self._share_bytes)
        share_bytes = self._share_in(turn)
        at = self._start_bytes + turn * self._turn_bytes + self._beam * share_bytes + within
        return self._store._read_some(at, out[: share_bytes - within])

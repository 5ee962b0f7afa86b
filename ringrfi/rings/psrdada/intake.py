"""Makes an observation's header into what is needed to filter it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from ringrfi.base.band import Axes
from ringrfi.errors import FormatError
from ringrfi.formats.dada_header import DadaHeader, MissingKeyError
from ringrfi.formats.dada_stream import Stream, is_given
from ringrfi.rings.model import Observation
from ringrfi.rings.psrdada.journal import Progress


@dataclass(frozen=True)
class Setup:
    library: str | None
    input_key: int
    output_key: int
    missing_keys: Mapping[str, str]  # for a header that lacks them
    byte_type: str  # of 8-bit samples
    block_samples: Callable[[Axes], int]


def stream_of(progress: Progress, setup: Setup, ring_name: str) -> Stream:
    """Raises FormatError if the observation cannot be filtered."""
    header = DadaHeader(Path(ring_name), progress.header.encode("latin-1"))
    try:
        if not progress.block_samples:
            header = _completed(header, setup.missing_keys, progress.taken_bytes)
        return Stream(header, progress.buffer_bytes)
    except MissingKeyError as error:
        raise FormatError(f"{error} (stripe.psrdada.header can supply it)") from None


def observation_of(stream: Stream) -> Observation:
    axes, header = stream.axes, stream.header
    return Observation(
        start_ns=stream.start_ns,
        sample_time=axes.sample_time,
        first_mhz=axes.first_mhz,
        channel_mhz=axes.channel_mhz,
        source=str(header.text("SOURCE")) if header.has("SOURCE") else "",
    )


def _completed(header: DadaHeader, supplied: Mapping[str, str], passed_bytes: int) -> DadaHeader:
    """With what the config supplies, and moved on by whatever has been passed over."""
    header = DadaHeader(header.path, header.raw[: header.whole_number("HDR_SIZE", 0) or None])
    header = header.changed({key: supplied[key] for key in supplied if not is_given(header, key)})
    if not passed_bytes:
        return header
    return header.changed({"OBS_OFFSET": header.whole_number("OBS_OFFSET", 0) + passed_bytes})

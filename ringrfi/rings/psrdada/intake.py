"""Makes an observation's header into what is needed to filter it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from ringrfi.base.band import Axes
from ringrfi.errors import FormatError
from ringrfi.formats.dada.header import DadaHeader, MissingKeyError
from ringrfi.formats.dada.stream import Stream, clashing_names, is_given, is_same, names_in
from ringrfi.formats.sigproc import header as sigproc_header
from ringrfi.rings.model import Observation
from ringrfi.rings.psrdada.journal import Progress


@dataclass(frozen=True)
class Setup:
    library: str | None
    input_key: int
    output_key: int
    missing_keys: Mapping[str, str]  # for a header that lacks them
    overrides: Mapping[str, str]
    pass_unreadable: bool
    byte_type: str  # of 8-bit samples
    block_samples: Callable[[Axes, int], int]  # given the spectra in an input buffer


def stream_of(progress: Progress, setup: Setup, ring_name: str) -> tuple[Stream, list[str]]:
    """With warnings about its header. Raises FormatError if it cannot be filtered."""
    header = DadaHeader(Path(ring_name), progress.header.encode("latin-1"))
    if header.raw.startswith(sigproc_header.MAGIC):
        raise FormatError(f"{ring_name} has a SIGPROC header, in place of a DADA one")
    try:
        if progress.block_samples:
            return Stream(header, progress.buffer_bytes), progress.warnings
        header = DadaHeader(header.path, header.raw[: header.whole_number("HDR_SIZE", 0) or None])
        warnings = header.oddities() + _disagreements(header, setup)
        header = _completed(header.without_oddities(), setup, progress.taken_bytes)
        return Stream(header, progress.buffer_bytes), warnings + clashing_names(header)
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


def _disagreements(header: DadaHeader, setup: Setup) -> list[str]:
    found = []
    for key, value in {**setup.missing_keys, **setup.overrides}.items():
        outcome = f"is replaced by {value}, from stripe.psrdada.override"
        if key not in setup.overrides:
            outcome = (
                f"is used, though stripe.psrdada.header has {value}; to replace it, move that to "
                "stripe.psrdada.override"
            )
        found += [
            f"{header.path}: the header's {name} {header.text(name)} {outcome}"
            for name in names_in(header, key)
            if not is_same(str(header.text(name)), value)
        ]
    return found


def _completed(header: DadaHeader, setup: Setup, passed_bytes: int) -> DadaHeader:
    """With what the config supplies, and moved on by whatever has been passed over."""
    supplied = setup.missing_keys
    header = header.changed({key: supplied[key] for key in supplied if not is_given(header, key)})
    for key, value in setup.overrides.items():  # under either name, so that every reader agrees
        header = header.changed(dict.fromkeys(names_in(header, key) or [key], value))
    if not passed_bytes:
        return header
    return header.changed({"OBS_OFFSET": header.whole_number("OBS_OFFSET", 0) + passed_bytes})

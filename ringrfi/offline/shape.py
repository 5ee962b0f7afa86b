"""The channel order and resolution in which a filterbank is written."""

from dataclasses import dataclass
from pathlib import Path

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.errors import SettingsError
from ringrfi.formats.base.spectra import Header
from ringrfi.formats.sigproc import filterbank

_FITS_SUFFIXES = (".fits", ".fit", ".sf", ".psrfits")


@dataclass(frozen=True)
class Shape:
    """What becomes of spectra on these axes."""

    source: Axes
    descending: bool = False
    sum_samples: int = 1
    sum_channels: int = 1

    def __post_init__(self) -> None:
        if self.source.channels % self.sum_channels:
            raise SettingsError(
                f"--sum-channels should divide the {self.source.channels} channels, and "
                f"{self.sum_channels} does not"
            )

    @property
    def sums(self) -> bool:
        return self.sum_samples * self.sum_channels > 1

    @property
    def flips(self) -> bool:
        return self.descending and self.source.channel_mhz > 0

    @property
    def axes(self) -> Axes:
        source, width = self.source, self.sum_channels
        first_mhz = source.last_mhz if self.flips else source.first_mhz
        step_mhz = -source.channel_mhz if self.flips else source.channel_mhz
        return Axes(
            source.channels // width,
            source.sample_time * self.sum_samples,
            first_mhz + step_mhz * (width - 1) / 2,
            step_mhz * width,
        )

    def ordered(self, values: Array) -> Array:
        """A view with channels, the last axis, in the output's order."""
        return values[..., ::-1] if self.flips else values

    def header_bytes(self, header: Header, samples: int) -> bytes:
        """`header` and `samples` are the source's."""
        header = filterbank.as_8_bit(header, samples // self.sum_samples)
        return filterbank.pack_header(header | filterbank.axes_keys(self.axes))

    def warnings(self, header: Header, output: Path) -> list[str]:
        """What would surprise whoever reads the output."""
        found = []
        if self.axes.channel_mhz > 0 and self.axes.channels > 1:
            found.append(
                "the band rises, and PRESTO takes fch1 as its top, which loses bursts; "
                "--descending writes a falling band"
            )
        if output.suffix.lower() in _FITS_SUFFIXES:
            found.append(f"{output} is a SIGPROC filterbank, whatever its name suggests")
        if lost := sorted(header.keys() - filterbank.as_8_bit(header, 0).keys()):
            found.append(f"header keys at which PRESTO stops are left out: {', '.join(lost)}")
        return found

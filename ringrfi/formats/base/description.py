"""What a user says about a file that does not say it itself."""

from dataclasses import dataclass

FORMATS = ("sigproc", "psrfits", "spotlight", "gmrt", "raw", "dada", "voltage")
POL_TYPES = ("IQUV", "AABBCRCI")


@dataclass(frozen=True)
class Description:
    format: str | None = None
    bits: int | None = None
    signed: bool | None = None
    channels: int | None = None
    sample_time: float | None = None
    first_mhz: float | None = None
    channel_mhz: float | None = None
    start_mjd: float | None = None
    pol_type: str | None = None

    def given(self) -> list[str]:
        """The options that were used, apart from --format."""
        names = [name for name, value in vars(self).items() if value is not None]
        return [f"--{name.replace('_', '-')}" for name in names if name != "format"]

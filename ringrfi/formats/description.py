"""What a user says about a file that does not say it itself."""

from dataclasses import dataclass

FORMATS = ("sigproc", "dada", "voltage")


@dataclass(frozen=True)
class Description:
    format: str | None = None
    bits: int | None = None

"""Tells what kind of file it is, and opens it."""

from pathlib import Path

from ringrfi.errors import FormatError, SettingsError
from ringrfi.formats import sigproc, voltages
from ringrfi.formats.description import Description
from ringrfi.formats.files import regular_size_bytes
from ringrfi.formats.spectra import SpectraFile
from ringrfi.formats.voltages import VoltageFile

VOLTAGE_FORMATS = ("dada", "voltage")


def format_of(path: Path, description: Description) -> str:
    regular_size_bytes(path)
    if description.format:
        return description.format
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith(sigproc.MAGIC):
        return "sigproc"
    if voltages.looks_like_dada(start):
        return "dada"
    raise FormatError(f"{path} is not SIGPROC or DADA. For voltages, give --format voltage --bits")


def open_spectra(path: Path, description: Description) -> list[SpectraFile]:
    """One for each beam in the file."""
    return [sigproc.open_filterbank(path)]


def open_voltages(path: Path, description: Description) -> VoltageFile:
    if format_of(path, description) == "dada":
        return voltages.open_dada(path)
    if description.bits not in (4, 8):
        raise SettingsError("headerless voltages need --bits 8 or --bits 4")
    return VoltageFile(path, description.bits)

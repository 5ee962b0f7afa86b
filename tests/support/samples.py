"""Small files of each format, written without the product's own writers."""

import struct

import numpy as np
from astropy.io import fits
from click.testing import CliRunner

from ringrfi import RingrfiError
from ringrfi.cli import main
from ringrfi.formats import detect
from ringrfi.formats.base.description import Description
from ringrfi.offline.shape import Shape

AHDR = """\
# SPOTLIGHT beam recording
Header file = scan.raw.3.ahdr
Observer = A. Ångström
Source = B0329+54
Source RA (Rad) = 0.92934
Source DEC (Rad) = -0.0087266463
Channels = 16
Frequency Ch. 0  (Hz) = 550000000.0
Channel width (Hz) = 48828.125
Sampling time  (uSec) = 262144.0
No. of stokes = 1
Num bits/sample = 8
De-Disperion DM = NA
Total No. of Beams = 640
Total No. of Beams/host = 2
# Beam table: RA DEC BM-Idx BM-SubIdx
   0.5235987756  0.7853981634  120  0
   3.1415926536  -0.5235987756  121  1
Date = 02/03/2025
IST Time = 03:00:01.500000000
"""

GMRT_HDR = """\
Site            : GMRT
Date            : 01/01/2000
Num Channels    : 16
Channel width   : -0.048828125
Frequency Ch.1  : 500.0
Sampling Time   : 81.92
Num bits/sample : 16
Data Format     : integer binary, little endian
Polarizations   : Total I
MJD             : 58000
UTC             : 06:00:00.000
Source          : J0534+2200
Coordinates     : 05:34:31.97, -00:30:52.1
Bad Channels    : 0
"""

TIME_HDR = "#Start time and date\nIST Time: 17:30:00.000000000\nDate: 04:09:2017\n"


def opened(path, **description):
    return detect.open_spectra(path, Description(**description))


def whole(file):
    return file.read(0, file.samples)


def packed(values, bits, order="little"):
    """Integers in two's complement. `order` is that of bytes, or of the samples in a byte."""
    codes = np.asarray(values).ravel() % 2**bits
    if bits >= 8:
        return codes.astype(f"{'<' if order == 'little' else '>'}u{bits // 8}").tobytes()
    shifts = np.arange(0, 8, bits)[:: 1 if order == "little" else -1]
    return (codes.reshape(-1, len(shifts)) << shifts).sum(axis=1).astype(np.uint8).tobytes()


def sigproc(path, body, **changes):
    keys = {"nchans": 8, "nbits": 8, "tsamp": 1e-3, "fch1": 1400.0, "foff": -1.0} | changes
    codes = {int: "<i", float: "<d"}

    def text(word):
        return struct.pack("<i", len(word)) + word.encode("latin-1")

    parts = [
        text(key)
        + (
            value
            if isinstance(value, bytes)
            else text(value)
            if isinstance(value, str)
            else struct.pack(codes[type(value)], value)
        )
        for key, value in keys.items()
        if value is not None
    ]
    path.write_bytes(b"".join([text("HEADER_START"), *parts, text("HEADER_END"), bytes(body)]))
    return path


def psrfits(path, data, columns=(), primary=(), form="B", **changes):
    """`data` is uint8 [row, byte]; by default four channels and two polarisations of 8 bits."""
    keys = {
        "NCHAN": 4,
        "NPOL": 2,
        "NBITS": 8,
        "POL_TYPE": "AABB",
        "TBIN": 0.5,
        "ZERO_OFF": "*",
    } | changes
    keys.setdefault("NSBLK", data.shape[1] * 8 // (keys["NCHAN"] * keys["NPOL"] * keys["NBITS"]))
    rows = len(data)
    values = {
        "OFFS_SUB": (np.arange(rows)[:, None] + 0.5) * keys["NSBLK"] * keys["TBIN"],
        "DAT_FREQ": np.tile(700.0 + 2 * np.arange(keys["NCHAN"]), (rows, 1)),
    } | dict(columns)
    made = [fits.Column(name, f"{np.shape(each)[1]}D", array=each) for name, each in values.items()]
    items = data.view({"I": ">i2", "J": ">i4", "E": ">f4"}.get(form, "u1"))
    items = np.unpackbits(items, axis=1).astype(bool) if form == "X" else items
    table = fits.BinTableHDU.from_columns(
        [*made, fits.Column("DATA", f"{items.shape[1]}{form}", array=items)], name="SUBINT"
    )
    table.header.update(keys)
    first = fits.PrimaryHDU()
    first.header.update(
        {
            "OBS_MODE": "SEARCH",
            "TELESCOP": "Parkes",
            "RA": "05:34:31.9",
            "DEC": "-00:30:52.0",
            "STT_IMJD": 59000,
            "STT_SMJD": 21600,
            "STT_OFFS": 0.0,
            **dict(primary),
        }
    )
    fits.HDUList([first, table]).writeto(path, overwrite=True)
    return path


def filterbank(path, spectra, **keys):
    """Spectra of 4 ms, in their own type, from MJD 60000."""
    own = {"nchans": spectra.shape[1], "nbits": 8 * spectra.itemsize, "tsamp": 4e-3, "tstart": 6e4}
    return sigproc(path, spectra.tobytes(), **own | keys)


def noise(samples, channels=48):
    return np.random.default_rng(0).normal(100, 10, (samples, channels)).round().astype(np.uint8)


def restate(path, count, key=b"NAXIS2  = "):
    """Change one count in a PSRFITS file, by default of its rows, and nothing else."""
    raw = path.read_bytes()
    at = raw.index(key) + 10
    path.write_bytes(raw[:at] + b"%20d" % count + raw[at + 20 :])
    return path


def dada(path, body, **keys):
    fields = {"HDR_SIZE": 4096, "NBIT": 8, "NDIM": 1, "NPOL": 2} | keys
    text = "".join(
        f"{key} {value}  # note\r\n" for key, value in fields.items() if value is not None
    )
    path.write_bytes(text.encode().ljust(4096, b"\0") + body)
    return path


def through_pipes(raw, *options, output="-", exit_code=0):
    """Run `clean -` in this process."""
    arguments = list(map(str, ["clean", "-", "-o", output, *options]))
    result = CliRunner().invoke(main, arguments, input=raw, catch_exceptions=False)
    assert result.exit_code == exit_code, result.stderr
    return result


def try_to_read(*paths):
    try:
        found = detect.open_observation(paths, Description())
        if not isinstance(found, list):
            found.take(range(min(found.size_bytes, 1000)))
            return "read"
        for file in found:
            Shape(file.axes).header_bytes(file.header, file.samples)
            for start in {0, file.samples // 2, file.samples - 1} if file.samples else ():
                assert file.read(start, 1).shape == (1, file.axes.channels)
    except RingrfiError:
        return "refused"
    return "read"


DADA_SPECTRA = {
    "NPOL": 1,
    "NCHAN": 64,
    "FREQ": 1400,
    "BW": -128,
    "TSAMP": 1000,
    "UTC_START": "2026-01-31-12:00:00",
    "OBS_OFFSET": 0,
}


def dada_spectra(path, spectra, turn=None, **keys):
    """From [beam, time, channel]. Several beams take turns, `turn` spectra at a time."""
    beams, count, channels = spectra.shape
    starts = range(0, count, turn or count)
    body = b"".join(spectra[:, at : at + (turn or count)].tobytes() for at in starts)
    own = {"NCHAN": channels, "NBIT": 8 * spectra.itemsize}
    if beams > 1:
        own |= {"NBEAM": beams, "ORDER": "STF", "RESOLUTION": spectra[:, :turn].nbytes}
    return dada(path, body, **DADA_SPECTRA | own | keys)


def sky(beams, count, dtype=np.uint8, channels=64):
    """Noise, with a channel to flag."""
    spectra = np.random.default_rng(count).normal(40, 8, (beams, count, channels))
    spectra[:, ::17, 5] = 120
    return spectra.astype(dtype)

"""However a header is damaged, the file is read or refused: no other error comes out."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import AHDR, GMRT_HDR, TIME_HDR, dada, psrfits, sigproc, try_to_read

WORDS = [b"nan", b"-1", b"0", b"1e999", b"99999999999", b"\xff\xff\xff\x7f", bytes(8), b"\n", b":"]
FITS_KEYS = (
    "NAXIS1 NAXIS2 PCOUNT TFIELDS TFORM1 TFORM2 TFORM3 TFORM5 TTYPE1 TTYPE2 TTYPE5 NCHAN NPOL "
    "NSBLK TBIN POL_TYPE ZERO_OFF SIGNINT NSUBOFFS NSTOT CHAN_BW OBSBW BE_DELAY STT_IMJD STT_SMJD "
    "NAXIS NBITS TELESCOP RA DEC IBEAM SRC_NAME"
)
FITS_VALUES = (
    "0 1 2 16 32 -1 0.5 1E-300 1E300 1E999 99999999999 T '*' '' '8A' '1PD' '4J' '1C' (1,2)"
)


def mutated(raw, chance):
    changed = bytearray(raw)
    for _ in range(chance.randint(1, 3)):
        places = [
            at for at in chance.choices(range(len(changed)), k=30) if changed[at] not in b" \0"
        ]
        at = chance.choice(places or [0])
        word = chance.choice([*WORDS, chance.randbytes(1), chance.randbytes(1), b""])
        changed[at : at + chance.choice([len(word)] * 4 + [1, 9])] = word
    return bytes(changed[: chance.choice([None] * 9 + [chance.randrange(len(raw))])])


def search_mode(path, late_s=0):
    columns = {"OFFS_SUB": [[late_s + 0.5], [late_s + 1.5]], "DAT_SCL": np.ones((2, 8))}
    keys = dict.fromkeys(["PCOUNT", "SIGNINT", "NSUBOFFS", "NSTOT", "CHAN_BW"], 0)
    primary = dict.fromkeys(["OBSBW", "BE_DELAY", "IBEAM"], 0) | {"SRC_NAME": "x"}
    data = np.arange(32, dtype=np.uint8).reshape(2, 16)
    return psrfits(path, data, columns | {"INDEXVAL": [[1], [2]]}, primary, **keys)


def written(path, kind, later):
    """Writes a file, or the one that follows it, and gives the path of its header."""
    path.write_bytes(bytes(range(256)) * 4)
    if kind == "sigproc":
        keys = {"source_name": "x", "own": 3, "note": "nifs", "signed": b"\1", "nsamples": 8}
        return sigproc(path, range(64), tstart=6e4 + later * 8e-3 / 86400, **keys)
    if kind == "psrfits":
        return search_mode(path, 2 * later)
    if kind == "dada":
        return dada(
            path, bytes(range(64)), INSTRUMENT="CASPSR", FILE_SIZE=64, OBS_OFFSET=64 * later
        )
    if kind == "ahdr":
        text = AHDR.replace(":01.5", ":19.5" if later else ":01.5")
    else:
        text = GMRT_HDR + TIME_HDR.partition("Date")[0].replace(
            ".00000", ".00262" if later else ".0"
        )
    path.with_suffix(f".{kind}").write_text(text)
    return path.with_suffix(f".{kind}")


@pytest.mark.parametrize("kind", ["sigproc", "psrfits", "ahdr", "hdr", "dada"])
def test_damaged_bytes_alone_and_after_a_good_file(tmp_path, kind):
    written(tmp_path / "a", kind, later=False)
    header = written(tmp_path / "b", kind, later=True)
    raw, outcomes = header.read_bytes(), set()

    @settings(max_examples=200)
    @given(st.integers(0, 2**32))
    def damage(seed):
        header.write_bytes(mutated(raw, random.Random(seed)))
        outcomes.add((try_to_read(tmp_path / "b"), try_to_read(tmp_path / "a", tmp_path / "b")))

    damage()
    assert outcomes >= {("read", "read"), ("refused", "refused")}


def test_psrfits_keys_with_any_value(tmp_path):
    path = search_mode(tmp_path / "in")
    raw, outcomes = path.read_bytes(), set()
    keys, values = (st.sampled_from(each.encode().split()) for each in (FITS_KEYS, FITS_VALUES))

    @settings(max_examples=300)
    @given(st.dictionaries(keys, values, min_size=1, max_size=3))
    def damage(changes):
        changed = bytearray(raw)
        for key, value in changes.items():
            at = raw.index(key.ljust(8) + b"= ") + 10
            changed[at : at + 70] = value.ljust(70)
        path.write_bytes(changed)
        outcomes.add(try_to_read(path))

    damage()
    assert outcomes == {"read", "refused"}

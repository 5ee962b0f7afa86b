"""A daemon between rings that PSRDADA's own programs make, fill and empty."""

import secrets
import shutil
import subprocess

import numpy as np
import pytest
import yaml
from harness import CORES, SEED, eventually, succeeds
from samples import dada_spectra, sky

from ringrfi import RingError
from ringrfi.config import load_config
from ringrfi.daemon.launch import end_process
from ringrfi.formats.sigproc.filterbank import open_filterbank
from ringrfi.rings.psrdada import library

_OF_FILES = ("FILE_SIZE", "FILE_NUMBER")


def skip_without_psrdada():
    for program in ("dada_db", "dada_diskdb", "dada_dbdisk"):
        if not shutil.which(program):
            pytest.skip(f"PSRDADA's {program} is not on the PATH")
    try:
        library.load(None)
    except RingError:
        pytest.skip(f"PSRDADA's {library.NAME} is not found; set LD_LIBRARY_PATH")


class Site:
    def __init__(self, node):
        self.node, self.folder = node, node.path.parent
        first = 0x40000000 + 4 * secrets.randbelow(1 << 26)
        self.input, self.output = f"{first:x}", f"{first + 2:x}"
        self._made, self._programs, self._watched, self._count = set(), [], [], 0

    def configure(self, rings=None, **changes):
        keys = {"input_key": self.input, "output_key": self.output, **(rings or {})}
        section = {"psrdada": keys, "samples": 100, "cores": CORES[:1], "filter": {"seed": SEED}}
        section |= {"output_ring": {"name": self.node.name}, **changes}
        self.node.path.write_text(yaml.safe_dump({"stripe": section}))
        self.node.daemon, self.node.section = "stripe", load_config(self.node.path).stripe
        return self.node

    def make(self, key, buffer_bytes, buffers=4, *options):
        """In place of any ring that has the key."""
        self._destroy(key)
        assert (
            self._run("dada_db", "-k", key, "-b", buffer_bytes, "-n", buffers, *options).wait() == 0
        )
        self._made.add(key)

    def source(self, path, *options, key=None):
        return self._run("dada_diskdb", "-k", key or self.input, "-f", path, *options)

    def sink(self, *options, key=None):
        process = self._run("dada_dbdisk", "-k", key or self.output, "-D", self._new(), *options)
        process.folder = self.folder / str(self._count)
        return process

    def watch(self, key, block="data"):
        """A ring's data or header block, to look at."""
        self._watched.append(library.Connection(None, int(key, 16)))
        return getattr(self._watched[-1], block)

    def write(self, header, *buffers):
        """Send what dada_diskdb will not. Only a short buffer ends the data."""
        for name, pieces in (("header", [header.ljust(4096, b"\0")]), ("data", buffers)):
            block = self.watch(self.input, name)
            block.call("lock_write")
            for piece in pieces:
                position = block.addresses.index(block.call("get_next_write"))
                block.buffer(position).data[: len(piece)] = piece
                block.call("mark_filled", len(piece))
            block.call("unlock_write")

    def saved(self, sink):
        """The first header and all the samples of a sink that takes one observation."""
        assert sink.wait(30) == 0
        files = self.files(sink)
        return files[0][0], b"".join(samples for _, samples in files)

    def files(self, sink):
        """The header and samples of each file that a sink has written so far."""
        files = [path.read_bytes() for path in sorted(sink.folder.iterdir())]
        return [(header_of(raw), raw[4096:]) for raw in files]

    def expect(self, sink, path, turn=None, **changes):
        """Check that a sink saved this file cleaned, under the file's own header."""
        header, samples = self.saved(sink)
        assert header == cleaned_header(path, **changes)
        assert samples == self.cleaned(path, turn)

    def scan(self, hour, count=150):
        """A file whose header and shape differ from those of the hours beside it."""
        keys = {"UTC_START": f"2026-01-31-{hour:02}:00:00", "SOURCE": f"J{hour}"}
        spectra = sky(1, count + hour, channels=(64, 32)[hour % 2])
        return dada_spectra(self.folder / f"scan-{hour}", spectra, FILE_SIZE=spectra.nbytes, **keys)

    def cleaned(self, path, turn=None):
        """What `clean` makes of a file with the daemon's config, as a ring would hold it."""
        folder = self._new()
        succeeds("clean", path, "-c", self.node.path, "-o", folder / "out.fil")
        files = map(open_filterbank, sorted(folder.iterdir()))
        beams = np.stack([file.read(0, file.samples) for file in files])
        turn = turn or beams.shape[1]
        return b"".join(beams[:, at : at + turn].tobytes() for at in range(0, beams.shape[1], turn))

    def says(self, words, state=None):
        """Wait for a status with these words among its problems or warnings."""

        def found():
            status = self.node.status()
            said = words in " ".join(status["problems"] + status["warnings"])
            return said and state in (None, status["state"]) and status

        return eventually(found, 20)

    def close(self):
        for process in self._programs:
            end_process(process)
        for ring in self._watched:
            ring.close()
        for key in list(self._made):
            self._destroy(key)

    def _destroy(self, key):
        if key in self._made:
            self._made.remove(key)
            assert self._run("dada_db", "-d", "-k", key).wait() == 0

    def _new(self):
        self._count += 1
        (self.folder / str(self._count)).mkdir()
        return self.folder / str(self._count)

    def _run(self, *words):
        self._programs.append(subprocess.Popen(list(map(str, words))))
        return self._programs[-1]


def header_of(raw):
    """Without the keys that dada_diskdb and dada_dbdisk set for their own files."""
    lines = (line.split() for line in raw.partition(b"\0")[0].decode().splitlines())
    return dict(words[:2] for words in lines if words and words[0] not in _OF_FILES)


def cleaned_header(path, **changes):
    keys = header_of(path.read_bytes()) | {"NBIT": 8} | changes
    return {key: str(value) for key, value in keys.items()}


def kill(process):
    process.kill()
    process.wait()

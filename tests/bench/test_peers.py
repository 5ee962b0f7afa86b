"""Timing other programs, with scripts in their place."""

from types import SimpleNamespace

import numpy as np
import pytest
from samples import opened, whole

from ringrfi import RingrfiError
from ringrfi.base.band import Axes
from ringrfi.bench import peers, timing

AXES = Axes(10, 1.31072e-3, 500.0, -20.0)
BLOCKS = np.random.default_rng(0).integers(50, 150, (8, 800, 10), np.uint8)


@pytest.fixture
def script(tmp_path):
    def write(text):
        (tmp_path / "peer").write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / "peer").chmod(0o755)
        return tmp_path / "peer"

    return write


def test_the_authors_program_is_taken_at_its_word(script):
    program = script('for i in 1 2; do echo "RTF block $i: 20.0  (${i}000 us)"; done')
    assert peers.time_authors_program(program, BLOCKS[:2]) == 1.5
    with pytest.raises(RingrfiError, match="did not print block times"):
        peers.time_authors_program(program, BLOCKS[:1])


def test_filtools_start_up_is_left_out(script, tmp_path, monkeypatch):
    """The script's own clock counts 5 s to start, and a microsecond for each byte."""
    clock = tmp_path / "microseconds"
    clock.write_text("0")
    program = script(f"""
for input; do :; done
echo "$@" > {tmp_path}/options
cp $input out_01.fil && cp $input {tmp_path}/seen.fil
echo $(($(cat {clock}) + 5000000 + $(wc -c < $input))) > {clock}
""")
    monkeypatch.setattr(
        timing, "time", SimpleNamespace(perf_counter=lambda: int(clock.read_text()) / 1e6)
    )
    assert peers.time_filtool(program, BLOCKS, AXES) == pytest.approx(BLOCKS[0].nbytes / 1e3)
    assert (tmp_path / "options").read_text().startswith("-l 1.048602 -t 1 ")
    (seen,) = opened(tmp_path / "seen.fil")
    assert seen.axes == AXES
    np.testing.assert_array_equal(whole(seen), BLOCKS.reshape(-1, 10))

    monkeypatch.setattr(timing, "time", SimpleNamespace(perf_counter=lambda: 0))
    with pytest.raises(RingrfiError, match="took no longer on a longer file"):
        peers.time_filtool(program, BLOCKS, AXES)


@pytest.mark.parametrize(
    ("text", "reason"),
    [("echo no licence >&2; exit 3", "no licence"), ("echo part > out_01.fil", "exit code 0")],
)
def test_a_filtool_that_does_no_work_gets_no_time(script, text, reason):
    with pytest.raises(RingrfiError, match=f"did not write a whole file.*{reason}"):
        peers.time_filtool(script(text), BLOCKS, AXES)

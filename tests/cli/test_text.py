"""Names from outside are shown as they are, and never obeyed."""

import os
import pty
import subprocess
import sys

from harness import command, refusal, succeeds
from hypothesis import given
from hypothesis import strategies as st

from ringrfi.base.text import printable
from ringrfi.cli import common

NAME = "a:100:[red]\x1b]0;title\x07\n.fil"
SHOWN = r"a:100:[red]\x1b]0;title\x07\n.fil"


@given(st.text(st.characters(categories=["L", "N", "P", "S"])), st.binary())
def test_only_what_cannot_be_shown_is_changed(plain, raw):
    assert printable(plain) == plain
    shown = printable(raw.decode(errors="surrogateescape"))
    assert min(shown.encode(), default=32) >= 32


def test_tables_warnings_and_errors_show_a_name_as_it_is(capsys):
    common.print_table(NAME, ["file"], [[NAME]])
    common.warn(NAME)
    assert "".join(capsys.readouterr()).count(SHOWN) == 3
    assert SHOWN in refusal("config", "check", NAME)


def test_so_does_the_line_that_names_an_output(tmp_path):
    source = tmp_path / "in"
    source.write_bytes(bytes(range(256)) * 16)
    axes = ("--channels", 16, "--sample-time", 1, "--first-mhz", 500, "--channel-mhz", -1)
    assert SHOWN in succeeds("clean", source, *axes, "-o", tmp_path / NAME).stdout


def test_a_name_that_is_not_utf8_reaches_whoever_started_the_daemon(node):
    missing = os.fsdecode(b"\xff.yaml")
    done = command(
        "run", "stripe", "-c", missing, env=os.environ | {"NOTIFY_SOCKET": f"@{node.name}"}
    )
    assert r"there is no config file \udcff.yaml" in done.stderr


def test_so_do_logs_and_progress_bars_on_a_terminal():
    program = (
        "import sys; from ringrfi.base import logs; from ringrfi.cli import common\n"
        "logs.get_logger().warning(sys.argv[1])\n"
        "with common.progress_bar(sys.argv[1], 1) as advance: advance(1)"
    )
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "200"}
    subprocess.run(
        [sys.executable, "-c", program, NAME], stderr=terminal, env=environment, check=True
    )
    logged, _, bar = os.read(screen, 1 << 16).decode().partition("\n")
    os.close(screen)
    os.close(terminal)
    assert SHOWN in logged
    assert SHOWN in bar

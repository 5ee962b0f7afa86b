"""`--nodes`, through a script that stands in for ssh: each node is a config of its own."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from harness import alive, command, eventually, invoke, refusal

SSH = r"""#!/bin/sh
case "$*" in "-p 2222 "*"-l operator "*) ;; *) exit 255 ;; esac
while [ $# -gt 2 ]; do shift; done
[ "$1" = node02 ] && echo "ssh: connect to host $1: No route to host" >&2 && exit 255
[ "$1" = hung ] && echo $$ > "$0.pid" && exec sleep 100
printf '{\n}\nWelcome'; echo 'Error: none today' >&2; echo 'Warning: none either' >&2
sh -c "$(echo "$2" | sed "s/NODE/$1/g")"
echo Goodbye; echo Goodbye >&2
"""


@pytest.fixture
def clush(tmp_path, monkeypatch):
    """Writes clush.conf, with any more lines."""
    ssh = tmp_path / "ssh"
    ssh.write_text(SSH)
    ssh.chmod(0o755)
    (tmp_path / "clustershell").mkdir()
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))

    def write(more=""):
        text = f"[Main]\nssh_path: {ssh}\nssh_user: operator\nssh_options: -p 2222\n{more}"
        (tmp_path / "clustershell/clush.conf").write_text(text)

    write()
    return write


def test_a_cluster_gives_one_table_and_names_the_silent(configs, clush, tmp_path, name):
    first, second, _ = (
        configs("node00"),
        configs("node01", filter={"kappa": 3}),
        configs("node03", cores=[9999]),
    )
    each = tmp_path / "NODE.yaml"

    done = command("start", "-c", each, "--no-systemd", "--nodes", "node[00-03]")
    assert done.returncode == 5
    assert re.findall(r"(node\d+) stripe +waiting", done.stdout) == ["node00", "node01"]
    assert "node02 did not answer: ssh: connect to host node02: No route" in done.stdout
    assert "node03: stripe did not start: core 9999" in done.stdout
    assert "nodes differ: stripe's kappa is 4.0 on node00; 3.0 on node01" in done.stdout
    assert "none either" not in done.stderr

    done = command("status", "-c", each, "--nodes", "node[00-02]", "--json")
    answers = json.loads(done.stdout)
    assert (done.returncode, list(answers["unreachable"])) == (5, ["node02"])
    assert answers["errors"] == {}
    assert [each["key"] for each in answers["differences"]] == ["kappa"]
    here = json.loads(invoke("status", "-c", first, "--json").stdout)
    assert answers["nodes"]["node00"]["stripe"]["pid"] == here["stripe"]["pid"]

    done = command("ring", "remove", "-c", each, "--nodes", "node00")
    assert (done.returncode, "node00: " in done.stdout, "--force" in done.stdout) == (1, True, True)

    good = second.read_text()
    second.write_text("stripe: {kapa: 1}")
    done = command("stop", "-c", each, "--no-systemd", "--nodes", "node[00-01]")
    assert done.returncode == 0
    assert sorted(re.findall(r"(node\d+): stripe stopped", done.stdout)) == ["node00", "node01"]
    assert f"Warning: node01: {second}: stripe.kapa: unknown key" in done.stderr

    second.write_text(good)
    done = command("ring", "remove", "-c", each, "--nodes", "node[00-01]")
    assert done.returncode == 0
    assert f"node01: removed {name}-node01-stripe-output_ring" in done.stdout
    assert not list(Path("/dev/shm").glob(f"{name}*"))


def test_nodes_are_reported_while_one_hangs_and_after_ctrl_c(configs, clush, tmp_path, name):
    configs("node00")
    words = ["start", "-c", tmp_path / "NODE.yaml", "--no-systemd", "--nodes", "node00,hung"]
    with subprocess.Popen(
        [sys.executable, "-m", "ringrfi", *words],
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stdout.readline().startswith("node00: stripe started (pid ")
        hung = int((tmp_path / "ssh.pid").read_text())
        assert alive(hung)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        summary = process.stdout.read()
    assert process.returncode == 5
    assert re.search("node00 stripe +waiting", summary)
    assert "hung did not answer: the wait was interrupted" in summary
    eventually(lambda: not alive(hung), 10)

    ring = f"{name}-node00-stripe-output_ring"
    assert re.search(f"node00 {ring} +waiting", command("status", "--nodes", "node00").stdout)
    done = command("stop", "--name", ring, "--no-systemd", "--nodes", "node00")
    assert (done.returncode, done.stdout.strip()) == (0, "node00: stripe stopped")


def test_a_time_out_and_bad_settings_are_named(clush):
    clush("command_timeout: 0.2\n")
    done = command("status", "-c", "demo", "--nodes", "hung")
    assert (done.returncode, done.stdout.strip()) == (5, "hung did not answer: no answer in 0.2 s")
    assert "--nodes node[3" in refusal("status", "-c", "demo", "--nodes", "node[3")
    clush("fanout: many\n")
    assert "clush.conf: (Config Main.fanout)" in refusal("status", "-c", "demo", "--nodes", "a")

import contextlib
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import pytest
import yaml
from harness import SMALL, alive, command, eventually, invoke, refusal, succeeds
from prometheus_client.parser import text_string_to_metric_families

from ringrfi import RingLayout, RingWriter
from ringrfi.config import load_config
from ringrfi.config.load import find_config
from ringrfi.control.systemd import instance_name
from ringrfi.daemon.reporting.status import assess


@pytest.fixture
def configs(name, tmp_path, monkeypatch):
    """Writes configs for detached daemons, and stops whatever they started."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    written = {}

    def write(label, daemons=("stripe",), **changes):
        values = {}
        for daemon in daemons:
            rings = {
                key: {"name": f"{name}-{label}-{daemon}-{key}"}
                for key in ("input_ring", "output_ring")
            }
            values[daemon] = SMALL[daemon] | rings | changes
        path = tmp_path / f"{label}.yaml"
        written[path] = yaml.safe_dump(values)
        path.write_text(written[path])
        return path

    yield write
    for path, text in written.items():
        path.write_text(text)
        succeeds("stop", "-c", path, "--no-systemd")


def control(action, path, *options):
    return command(action, *options, "-c", path, "--no-systemd")


def status_of(path, *options):
    result = invoke("status", "-c", path, "--json", *options)
    return result.exit_code, json.loads(result.stdout)


def test_start_status_and_stop_for_both_daemons(configs, name):
    path = configs("both", ("stripe", "volt"))
    assert status_of(path)[0] == 3
    assert control("start", path).returncode == 0
    code, first = status_of(path)
    assert (code, first["stripe"]["state"], first["volt"]["state"]) == (4, "waiting", "waiting")
    assert control("start", path).stdout.count("already running") == 2
    assert status_of(path)[1]["volt"]["pid"] == first["volt"]["pid"]

    assert control("stop", path, "volt").stdout == "volt stopped\n"
    assert alive(first["stripe"]["pid"])
    assert "ringrfi status stripe -c" in status_of(path)[1]["volt"]["warnings"][0]
    path.write_text("stripe: {kapa: 1}")  # a spoilt file must not lock the operator out
    assert status_of(path)[1]["stripe"]["pid"] == first["stripe"]["pid"]
    os.kill(first["stripe"]["pid"], signal.SIGSTOP)
    assert control("stop", path).stdout == "stripe stopped\n"
    assert not any(
        alive(pid) for each in first.values() for pid in [each["pid"], *each["worker_pids"]]
    )

    path = configs("both", ("stripe", "volt"))
    assert control("stop", path).stdout.count("was not running") == 2
    assert succeeds("ring", "remove", "-c", path).stdout.count("removed") == 2
    assert not list(Path("/dev/shm").glob(f"{name}*"))


def test_start_fails_with_the_daemons_reason(configs, name):
    done = control("start", configs("bad", cores=[9999]))
    assert done.returncode == 1
    assert done.stderr.startswith("Error: stripe did not start: core 9999 is not available")
    assert not list(Path("/dev/shm").glob(f"{name}*"))


def test_a_stale_status_with_a_reused_pid_harms_nobody(configs, node):
    path = configs("stale")
    bystander = node.python("import time; time.sleep(300)")
    stale = Path("/dev/shm", load_config(path).stripe.output_ring.name + ".status")
    stale.write_text(json.dumps({"pid": bystander.pid, "state": "running"}) + "\n")
    code, status = status_of(path)
    assert (code, status["stripe"]["state"], status["stripe"]["pid"]) == (3, "dead", None)
    assert control("stop", path).stdout == "stripe was not running\n"
    stale.write_text("not JSON")
    assert "started" in control("start", path).stdout
    assert bystander.poll() is None


def test_a_working_daemon_is_healthy_in_the_table_and_the_metrics(node):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    node.configure("volt", bandwidth_mhz=1e-4, metrics_port=port).start()
    node.feed(node.writer(), range(3))
    node.wait_status(blocks_out=3)
    assert re.search(r"volt +running +yes", succeeds("status", "-c", node.path).stdout)

    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    text = direct.open(f"http://127.0.0.1:{port}/metrics").read().decode()
    values = {
        (
            sample.name,
            *(value for key, value in sample.labels.items() if key != "daemon"),
        ): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    assert values["ringrfi_blocks_out_total",] == values["ringrfi_speedup_count",] == 3
    assert values["ringrfi_healthy",] == values["ringrfi_state", "running"] == 1
    assert values["ringrfi_speedup_bucket", "1.0"] == 0
    assert values["ringrfi_stream_sigma_counts", "C00-L"] == pytest.approx(8.5, rel=0.1)
    rules = (Path(__file__).parents[2] / "docs" / "alerts.yaml").read_text()
    assert set(re.findall(r"ringrfi_\w+", rules)) <= {key[0] for key in values}
    assert f"0100007F:{port:04X} 00000000:0000 0A" in Path("/proc/net/tcp").read_text()  # loopback


def test_a_metrics_port_in_use_is_refused(node):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = command(
            "run", "stripe", "-c", node.configure(metrics_port=taken.getsockname()[1]).path
        )
    assert "cannot serve metrics on 127.0.0.1" in done.stderr
    assert node.segments() == []


@pytest.mark.parametrize(
    ("ages_s", "state", "healthy"),
    [
        ({}, "running", True),
        ({"updated_at": 6}, "stalled", False),
        ({"last_block_at": 4}, "no_data", False),
        ({"last_loss_at": 30}, "running", False),
        ({"last_loss_at": 90}, "running", True),
    ],
)
def test_health_is_judged_when_asked(ages_s, state, healthy):
    times = {key: time.monotonic() - age for key, age in ({"last_block_at": 0} | ages_s).items()}
    status = assess({"state": "running", "patience_s": 3} | times)
    assert (status["state"], status["healthy"]) == (state, healthy)


def test_only_a_working_loop_feeds_the_watchdog(node, tmp_path):
    node.configure(worker_timeout_s=60)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0{node.name}")
        manager.settimeout(120)
        node.spawn("run", "stripe", "-c", node.path, NOTIFY_SOCKET=f"@{node.name}")
        for wanted in (b"READY=1\n", b"WATCHDOG=1\n"):
            while manager.recv(999) != wanted:
                continue
        worker = node.status()["worker_pids"][0]
        os.kill(worker, signal.SIGSTOP)
        node.feed(node.writer(), [0])
        manager.settimeout(1)
        heard = 0
        with contextlib.suppress(TimeoutError):
            while heard < 40:
                heard += bool(manager.recv(999))
        assert heard < 40
        os.kill(worker, signal.SIGCONT)
        manager.settimeout(60)
        eventually(lambda: manager.recv(999) == b"WATCHDOG=1\n")


def test_a_cluster_gives_one_table_and_names_the_silent(configs, tmp_path, monkeypatch):
    ssh = tmp_path / "site-ssh"  # stands in for the network: each node is a config of its own
    ssh.write_text(
        '#!/bin/sh\ncase "$*" in "-p 2222 "*"-l operator "*) ;; *) exit 255 ;; esac\n'
        "while [ $# -gt 2 ]; do shift; done\n"
        '[ "$1" = node02 ] && echo "ssh: connect to host $1: No route to host" >&2 && exit 255\n'
        "printf '{\\n}\\nWelcome'; echo 'Error: none today' >&2\n"
        'sh -c "$(echo "$2" | sed "s/NODE/$1/g")"\necho Goodbye; echo Goodbye >&2\n'
    )
    ssh.chmod(0o755)
    clush = f"[Main]\nssh_path: {ssh}\nssh_user: operator\nssh_options: -p 2222\n"
    (tmp_path / "clustershell").mkdir()
    (tmp_path / "clustershell/clush.conf").write_text(clush)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    first, _, _ = configs("node00"), configs("node01"), configs("node03", cores=[9999])
    each = tmp_path / "NODE.yaml"

    done = control("start", each, "--nodes", "node[00-03]")
    assert done.returncode == 5
    assert re.findall(r"(node\d+) stripe +waiting", done.stdout) == ["node00", "node01"]
    assert "node02 did not answer: ssh: connect to host node02: No route" in done.stdout
    assert "node03: stripe did not start: core 9999" in done.stdout

    done = command("status", "-c", each, "--nodes", "node[00-02]", "--json")
    answers = json.loads(done.stdout)
    assert (done.returncode, list(answers["unreachable"])) == (5, ["node02"])
    assert answers["errors"] == {}
    assert answers["nodes"]["node00"]["stripe"]["pid"] == status_of(first)[1]["stripe"]["pid"]

    done = control("stop", each, "--nodes", "node[00-01]")
    assert (done.returncode, done.stdout.count("stopped")) == (0, 2)
    assert "--nodes node[3" in refusal("status", "-c", each, "--nodes", "node[3")
    (tmp_path / "clustershell/clush.conf").write_text(f"{clush}fanout: many\n")
    assert "clush.conf: (Config Main.fanout)" in refusal("status", "-c", each, "--nodes", "node00")


def test_rings_are_listed_inspected_and_removed(name):
    with RingWriter(name, RingLayout(beams=2, samples=4, channels=8)):
        assert re.search(
            rf"{name} +2 x 4 x 8 uint8 .* {os.getpid()}", succeeds("ring", "list").stdout
        )
        assert json.loads(succeeds("ring", "inspect", name, "--json").stdout)["beams"] == 2
        assert "live writer" in refusal("ring", "remove", name)
    os.truncate(Path("/dev/shm", name), 300)
    assert f"ring {name} has a damaged header" in succeeds("ring", "list").stdout
    succeeds("ring", "remove", name)
    assert "there is no" in refusal("ring", "inspect", name)
    Path("/dev/shm", name).write_text("someone else's")
    assert "--force" in refusal("ring", "remove", name)


def test_force_removes_a_daemons_output_but_never_a_live_input(node):
    node.configure().start()
    reader, writer = node.reader(), node.writer()
    assert "or give --force" in refusal("ring", "remove", reader.name)
    for arguments in ([writer.name], ["-c", node.path]):
        assert f"{writer.name} has a live writer" in refusal(
            "ring", "remove", "--force", *arguments
        )
    assert (writer.removed, reader.removed) == (False, True)
    assert "it was removed" in node.wait_status(ring_restarts=1)["warnings"][0]


def test_config_check_prints_a_config_and_its_memory(tmp_path):
    printed = succeeds("config", "check", "band3").stdout
    assert "# FRBRing: 50,331,750,400 bytes, holding 402.653 s" in printed
    assert "(78.22 GB)" in printed
    (tmp_path / "again.yaml").write_text(printed)
    assert load_config(tmp_path / "again.yaml") == load_config("band3")


@pytest.mark.parametrize("user", [[], ["--user"]])
def test_installed_units_run_this_installation(tmp_path, monkeypatch, user):
    monkeypatch.setattr("ringrfi.control.systemd._LINGERING", tmp_path)
    said = succeeds("install-units", "--directory", tmp_path, *user).stderr
    assert ("loginctl enable-linger" in said) == bool(user)
    unit = (tmp_path / "ringrfi-volt@.service").read_text()
    assert f'ExecStart="{sys.executable}" -P -m ringrfi run volt -c ${{RINGRFI_CONFIG}}' in unit
    assert ("User=ringrfi" in unit) != bool(user)
    assert "[Install]" in unit
    assert "%I" not in "".join(line for line in unit.splitlines() if line.startswith("Exec"))
    if shutil.which("systemd-analyze"):
        names = ["ringrfi@x.target", "ringrfi-stripe@x.service", "ringrfi-volt@x.service"]
        verify = ["systemd-analyze", "verify", *(tmp_path / each for each in names)]
        done = subprocess.run(verify, capture_output=True, text=True, check=False)
        assert (done.returncode, "ringrfi" in done.stderr) == (0, False), done.stderr


def test_an_ordinary_user_is_told_why_the_units_refuse(configs, tmp_path, monkeypatch):
    (tmp_path / "systemctl").write_text(
        '#!/bin/sh\ncase "$*" in *LoadState*) echo loaded ;; *is-active*) echo active ;;\n'
        '*StatusText*) echo "failed: an old reason" ;;\n'
        '*) echo "Failed: Access denied" >&2; exit 4 ;; esac\n'
    )
    (tmp_path / "systemctl").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setattr("ringrfi.control.systemd._systemd_is_running", lambda: True)
    for action in ("start", "stop"):
        assert "Access denied. The installed units need root" in refusal(action, "-c", configs("a"))


def test_instances_are_named_as_systemd_escapes_them():
    assert instance_name(find_config("band3")) == "band3"
    assert instance_name(Path("/srv/my-site/é b.yaml")) == r"-srv-my\x2dsite-\xc3\xa9\x20b.yaml"


@pytest.mark.parametrize(
    "arguments", ["--help", "status -c demo", "config check demo", "ring list"]
)
def test_quick_commands_do_not_import_numba(arguments):
    done = command(*arguments.split(), env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert "click" in done.stderr
    assert "numba" not in done.stderr

import contextlib
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

import pytest
from harness import CORES, alive, command, eventually, invoke, refusal, succeeds
from prometheus_client.parser import text_string_to_metric_families

from ringrfi import RingLayout, RingWriter
from ringrfi.config import load_config
from ringrfi.config.load import find_config
from ringrfi.control.systemd import instance_name
from ringrfi.daemon.reporting.status import assess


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


def test_daemons_are_listed_and_stopped_when_their_configs_have_gone(configs, name):
    first, second = (configs(label, cores=CORES[:1]) for label in "ab")
    names = [f"{name}-{label}-stripe-output_ring" for label in "ab"]
    assert names[1] not in control("start", first).stderr
    sharing = f"shares core {CORES[0]} with the stripe daemon {names[0]}"
    assert sharing in control("start", second).stderr
    assert sharing in next(second.parent.glob("ringrfi/b-*.log")).read_text()
    assert any(names[1] in each for each in status_of(first)[1]["stripe"]["warnings"])
    for path in (first, second):
        path.rename(path.with_suffix(".old"))

    listed = json.loads(invoke("status", "--json").stdout)
    assert [listed[each]["config"] for each in names] == [str(first), str(second)]
    assert f"{names[0]} is stripe, from {first}" in invoke("status").stdout
    assert names[0] not in invoke("status", "volt").stdout
    assert status_of(first)[1]["stripe"]["pid"] == listed[names[0]]["pid"]
    assert "run: ringrfi status" in refusal("status", "-c", first.with_name("c.yaml"))
    assert names[1] in refusal("stop", "--name", "b")
    assert invoke("stop").exit_code == 2

    assert succeeds("stop", "--name", names[1], "--no-systemd").stdout == "stripe stopped\n"
    assert [alive(listed[each]["pid"]) for each in names] == [True, False]
    assert not any(names[1] in each for each in status_of(first)[1]["stripe"]["warnings"])
    assert control("stop", first).stdout == "stripe stopped\n"
    assert not set(names) & set(json.loads(invoke("status", "--json").stdout))


def test_config_check_warns_of_a_core_that_both_daemons_list(tmp_path):
    for cores, warned in (([1, 2], True), ([2, 3], False)):
        (tmp_path / "a.yaml").write_text(f"stripe: {{cores: [0, 1]}}\nvolt: {{cores: {cores}}}")
        said = succeeds("config", "check", tmp_path / "a.yaml").stderr
        assert ("stripe and volt share core 1;" in said) == warned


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


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can try a program as another user")
@pytest.mark.parametrize("hidden", ["by its mode", "by PrivateTmp"])
def test_units_are_not_installed_for_a_python_they_cannot_run(tmp_path, monkeypatch, hidden):
    for place in ("_SYSTEM_UNITS", "_SYSTEM_ACCOUNTS"):
        monkeypatch.setattr(f"ringrfi.control.systemd.{place}", tmp_path / place)
    monkeypatch.setenv("PATH", "")  # so that nothing can reach this machine's systemd
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
        python = Path(folder, "python")
        python.write_text("#!/bin/sh\n")
        python.chmod(0o755)
        os.chmod(folder, 0o700 if hidden == "by its mode" else 0o755)
        monkeypatch.setattr(sys, "executable", str(python))
        cause = f"run {python}: Permission denied" if hidden == "by its mode" else f"see {python}"
        assert cause in refusal("install-units")
        assert not list(tmp_path.iterdir())
        assert cause in succeeds("install-units", "--directory", tmp_path).stderr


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

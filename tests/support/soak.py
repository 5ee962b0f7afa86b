"""A long run of each daemon under random faults and events. scripts/soak runs it.

Every block must be what the library makes of its input, at its true time, or be counted as lost.
`robust` must remember the blocks before it, unless the beam has a new worker.
`status` is checked at every block, and its counts after every fault. The first half has every kind
of fault. The second kills nothing, so that memory can be watched.
"""

import contextlib
import os
import random
import secrets
import signal
import tempfile
import time
from collections import Counter
from pathlib import Path

import click
import correlator
import numpy as np
from harness import CORES, Node, eventually, own_keys, pause
from soak_truth import BLOCK_S, Search, Telescope

from ringrfi.bench.timing import private_megabytes

KINDS = ("stripe", "robust", "volt", "spotlight", "spotlight-robust")
STALLS = ("none", "none", "none", "short stall", "short stall", "long stall", "long stall")
KILLS = ("kill worker", "hang worker", "kill daemon")
EVENTS = ("none", "source change", "restart")
SPOTLIGHT_EVENTS = (*EVENTS, "late stamp", "early stamp", "restart on time")
SEEN_AS_STALLED_S = 5.5
MOST_BLOCKS_AWAY = 200  # long enough to show as stalled, and short enough to fit in FRBRing
MOST_GROWTH_MB = 2


class Soak:
    def __init__(self, node, chance):
        self.node, self.chance = node, chance
        self.faults, self.checks, self.memory_mb = Counter(), 0, []
        self.earlier = Counter()  # the counts of daemons that have been killed
        self.overcounted = self.bounds_given = 0
        self.paused_at = self.loss_seen_at = None
        self.daemon = node.start()
        self.telescope = Telescope(node)
        for _ in range(2):
            self.telescope.write()
        eventually(lambda: node.status()["blocks_in"])
        self.search = Search(self.telescope)
        self.settle()

    def count(self, status, key):
        return self.earlier[key] + status[key]

    def flow(self, blocks):
        for _ in range(blocks):
            due = time.monotonic() + BLOCK_S
            self.telescope.write()
            self.watch()
            time.sleep(max(due - time.monotonic(), 0))

    def watch(self):
        """What `status` must say at any moment."""
        asked_at = time.monotonic()
        status = self.node.status()
        self.search.catch_up()
        self.checks += 1
        assert "the source has stopped" not in status["problems"], status
        if self.daemon.poll() is not None:
            assert (status["state"], status["pid"]) == ("dead", None), status
        elif status["state"] != "dead":
            assert status["pid"] == self.daemon.pid, status
            assert self.count(status, "blocks_in") <= self.search.verdicts["right"], status
            if self.paused_at and asked_at - self.paused_at > SEEN_AS_STALLED_S:
                assert status["state"] == "stalled", status
            if self.loss_seen_at and time.monotonic() - self.loss_seen_at < 30:
                assert not status["healthy"], status
        return status

    def bounds(self):
        return self.node.log_path.read_text().count('"event": "at most')

    def settle(self):
        """Hold the source until the daemon has caught up. Its counts must then be the truth."""
        telescope, search = self.telescope, self.search

        def caught_up():
            status = self.watch()
            taken = search.newest_right == telescope.newest_readable
            return taken and self.count(status, "blocks_in") == search.verdicts["right"] and status

        for _ in range(3):  # time for a new header to come into force
            eventually(caught_up)
            telescope.write()
        status = eventually(caught_up)
        missing = telescope.owed - search.verdicts["right"]
        extra = self.count(status, "blocks_lost") - missing - self.overcounted
        assert extra == 0 or (extra > 0 and self.bounds() > self.bounds_given), (extra, status)
        self.overcounted, self.bounds_given = self.overcounted + extra, self.bounds()
        assert status["state"] == "running" or status["last_block_age_s"] > 1, status
        assert status["observation"]["source"] == str(telescope.scan), status
        assert self.count(status, "ring_restarts") == telescope.jumps, status
        troubled = status["blocks_lost"] or status["ring_restarts"] or status["state"] != "running"
        assert status["healthy"] or troubled, status
        if telescope.keys:
            search.check_as_spotlight_reads()
        return status

    def episode(self, fault, event):
        chance, depth = self.chance, self.node.section.input_layout.capacity
        lost_before, began_at = self.node.status()["blocks_lost"], time.monotonic()
        self.flow(chance.randrange(5, 40))
        blocks = chance.randrange(2, 10)
        if "stall" in fault:
            pause(self.daemon.pid)
            self.paused_at = time.monotonic()
            blocks = chance.randrange(depth, 3 * depth) if fault == "long stall" else depth * 2 // 5
            blocks = MOST_BLOCKS_AWAY if chance.random() < 0.03 else blocks
        elif fault == "kill daemon":
            self.kill_daemon()
            lost_before = 0
        elif "worker" in fault:
            with contextlib.suppress(ProcessLookupError):
                how = signal.SIGKILL if fault == "kill worker" else signal.SIGSTOP
                os.kill(chance.choice(self.node.status()["worker_pids"]), how)
        before_event = chance.randrange(blocks)
        self.flow(before_event)
        if event != "none":
            self.telescope.play(event, chance)
        self.flow(blocks - before_event)
        if fault == "kill daemon":
            self.daemon = self.node.spawn("run", self.node.daemon, "-c", self.node.path)
            while self.watch()["state"] in ("dead", "starting"):
                if blocks < MOST_BLOCKS_AWAY:
                    self.flow(1)
                else:
                    time.sleep(BLOCK_S)
                blocks += 1
        self.paused_at = None
        self.daemon.send_signal(signal.SIGCONT)
        self.flow(chance.randrange(10, 40))
        if self.settle()["blocks_lost"] > lost_before:
            self.loss_seen_at = began_at
        self.faults.update(each for each in (fault, event) if each != "none")

    def kill_daemon(self):
        """In mid-flow, but not between a block and the status that counts it."""
        while True:
            pause(self.daemon.pid)
            status = self.watch()
            if (
                self.count(status, "blocks_in") == self.search.verdicts["right"]
                and not self.search.in_gap
            ):
                break
            self.daemon.send_signal(signal.SIGCONT)
            self.flow(1)
        self.daemon.kill()
        self.daemon.wait()
        counts = ("blocks_in", "blocks_lost", "ring_restarts", "workers_replaced")
        self.earlier.update({key: status[key] for key in counts})
        self.loss_seen_at = None

    def run(self, blocks):
        events = SPOTLIGHT_EVENTS if self.telescope.keys else EVENTS
        while (written := self.telescope.written) < blocks:
            faults = STALLS + KILLS * (written < blocks / 2)
            self.episode(self.chance.choice(faults), self.chance.choice(events))
            if written > 0.6 * blocks:
                pids = [self.daemon.pid, *self.node.status()["worker_pids"]]
                self.memory_mb.append([private_megabytes(pid) for pid in pids])
        counted = self.count(self.node.status(), "blocks_lost")
        self.telescope.close()
        self.node.wait_status(state="no_data", healthy=False)
        new_workers = self.faults["kill daemon"] + self.count(
            self.node.status(), "workers_replaced"
        )
        assert max(self.search.forgotten.values(), default=0) <= new_workers, self.search.forgotten
        verdicts, growth_mb = self.search.verdicts, np.ptp(self.memory_mb, axis=0).max()
        click.echo(
            f"  {self.telescope.written} blocks: {verdicts['right']} right, "
            f"{verdicts['wrong']} wrong, {self.telescope.owed - verdicts['right']} lost, "
            f"{counted} counted as lost\n"
            f"  faults: {dict(self.faults)}\n"
            f"  {self.checks} checks of status; {self.search.restarts} restarts of the ring\n"
            f"  largest process {np.max(self.memory_mb):.0f} MB; most growth {growth_mb:.2f} MB"
        )
        return not verdicts["wrong"] and growth_mb < MOST_GROWTH_MB


def configure(node, kind, keys):
    common = {"worker_timeout_s": 0.3, "cores": CORES}
    if "robust" in kind:
        common["filter"] = {"preset": "robust"}
    if "spotlight" in kind:
        return correlator.configure(node, keys, 32, {"restart_wait_s": 2 * BLOCK_S}, **common)
    rings = {"input_ring": {"blocks": 32}, "output_ring": {"blocks": 1024}}
    return node.configure("volt" if kind == "volt" else "stripe", **rings, **common)


@click.command(help=__doc__)
@click.argument("kinds", nargs=-1, type=click.Choice(KINDS))
@click.option("--blocks", type=click.IntRange(1000), default=4000, show_default=True)
@click.option("--seed", default=1, show_default=True)
def main(kinds, blocks, seed):
    passed = True
    for kind in kinds or KINDS:
        click.echo(kind)
        with tempfile.TemporaryDirectory() as folder, own_keys() as keys:
            node = Node(f"ringrfi-soak-{secrets.token_hex(4)}", Path(folder))
            try:
                passed &= Soak(configure(node, kind, keys), random.Random(f"{kind} {seed}")).run(
                    blocks
                )
            except AssertionError:
                click.echo("\n".join(node.log_path.read_text().splitlines()[-20:]), err=True)
                raise
            finally:
                node.close()
                for name in node.segments():
                    Path("/dev/shm", name).unlink()
    if not passed:
        raise click.ClickException("the soak failed")


if __name__ == "__main__":
    main()

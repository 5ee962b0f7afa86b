"""A long run of each daemon under random kills and stalls. scripts/soak runs it.

Every block must be what the library makes of its input, or be flagged as lost. The first half
has every kind of fault. The second kills nothing, so that memory can be watched.
"""

import contextlib
import os
import random
import secrets
import signal
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import click
import numpy as np
from harness import Node, eventually

from ringrfi.evaluate.timing import private_megabytes

BLOCK_S = 0.03
INPUT_BLOCKS = 64
STALLS = ("stall daemon briefly", "stall daemon long")
KILLS = ("kill worker", "hang worker", "kill daemon")
MOST_GROWTH_MB = 2


def feed(node, writer, blocks):
    started = time.monotonic()
    for index in range(blocks):
        time.sleep(max(started + index * BLOCK_S - time.monotonic(), 0))
        node.feed(writer, [index])


def inflict(fault, node, daemon, chance):
    """Returns the daemon that is running afterwards."""
    if fault == "kill daemon":
        daemon.kill()
        daemon.wait()
        time.sleep(chance.uniform(0, 1))
        return node.start()
    if fault in STALLS:
        daemon.send_signal(signal.SIGSTOP)
        time.sleep(INPUT_BLOCKS * BLOCK_S * (0.4 if "briefly" in fault else chance.uniform(1, 2)))
        daemon.send_signal(signal.SIGCONT)
    else:
        with contextlib.suppress(ProcessLookupError):
            how = signal.SIGKILL if fault == "kill worker" else signal.SIGSTOP
            os.kill(chance.choice(node.status()["worker_pids"]), how)
    return daemon


def settled_loss(node, reader, writer):
    """The daemon's count of lost blocks, taken when it is not in the middle of a gap."""

    def if_caught_up():
        status, newest = node.status(), reader.newest()
        age_s = status["last_block_age_s"]
        recent = status["state"] == "no_data" or (age_s is not None and age_s < 2 * BLOCK_S)
        caught_up = recent and not status["lag_blocks"] and newest.number >= writer.committed - 2
        return caught_up and not newest.lost and status

    return eventually(if_caught_up, timeout=120)["blocks_lost"]


def soak(node, blocks, chance):
    daemon = node.start()
    reader, writer = node.reader(), node.writer()
    source = threading.Thread(target=feed, args=(node, writer, blocks), daemon=True)
    source.start()
    faults, memory_mb, counted = Counter(), [], 0
    while source.is_alive():
        time.sleep(chance.uniform(0.2, 1.5))
        reader.wait_for(writer.committed - 1, 120)
        fault = chance.choice(STALLS + KILLS * 2 if writer.committed < blocks / 2 else STALLS)
        if fault == "kill daemon":
            counted += settled_loss(node, reader, writer)
        if writer.committed > 0.6 * blocks:
            pids = [daemon.pid, *node.status()["worker_pids"]]
            memory_mb.append([private_megabytes(pid) for pid in pids])
        daemon = inflict(fault, node, daemon, chance)
        faults[fault] += 1
    reader.wait_for(blocks - 1, 120)
    counted += settled_loss(node, reader, writer)

    verdicts = Counter(right=0, flagged=0, wrong=0)
    for number in range(blocks):
        info, data = reader.read_block(number)
        right = info.lost or np.array_equal(data, node.cleaned(number))
        verdict = "flagged" if info.lost else "right"
        verdicts[verdict if right and info.index == number else "wrong"] += 1
    growth_mb = np.ptp(memory_mb, axis=0).max()
    click.echo(f"{node.daemon}: {dict(verdicts)}; the daemons counted {counted} lost")
    click.echo(f"  faults: {dict(faults)}")
    click.echo(f"  largest process {np.max(memory_mb):.0f} MB; most growth {growth_mb:.2f} MB")
    sound = not verdicts["wrong"] and counted == verdicts["flagged"] and reader.committed == blocks
    return sound and growth_mb < MOST_GROWTH_MB


@click.command(help=__doc__)
@click.option("--blocks", type=click.IntRange(1000, 50000), default=3000, show_default=True)
@click.option("--seed", default=1, show_default=True)
def main(blocks, seed):
    passed = True
    for kind in ("stripe", "volt"):
        with tempfile.TemporaryDirectory() as folder:
            node = Node(f"ringrfi-soak-{secrets.token_hex(4)}", Path(folder))
            rings = {"input_ring": {"blocks": INPUT_BLOCKS}, "output_ring": {"blocks": blocks}}
            try:
                node.configure(kind, worker_timeout_s=0.3, **rings)
                passed &= soak(node, blocks, random.Random(f"{kind} {seed}"))
            finally:
                node.close()
                for name in node.segments():
                    Path("/dev/shm", name).unlink()
    if not passed:
        raise click.ClickException("the soak failed")


if __name__ == "__main__":
    main()

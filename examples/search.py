"""A search's side: follows STRIPE's output ring, and prints each block's brightest sample.

python examples/search.py DemoFRBRing
"""

import argparse
import itertools

import numpy as np

import ringrfi

parser = argparse.ArgumentParser(description="Follow a ring of cleaned beams until it goes quiet.")
parser.add_argument("ring")
parser.add_argument("--timeout", type=float, default=10, help="seconds to wait for a block")
options = parser.parse_args()

with ringrfi.RingReader(options.ring, timeout=options.timeout) as reader:
    oldest = max(reader.committed - reader.layout.capacity, 0)
    for number in itertools.count(oldest):
        try:
            info, block = reader.read_block(number, timeout=options.timeout)
        except ringrfi.OverwrittenError:
            print(f"block {number}: overwritten before it was read")
            continue
        except ringrfi.NotWrittenError:
            break
        if info.lost:  # it holds only noise, which keeps the later blocks' time
            print(f"block {number}: lost")
            continue
        beam, sample, channel = np.unravel_index(block.argmax(), block.shape)
        sigmas = (block.max() - block.mean()) / block.std()
        seen = info.observation
        time_ns = seen.time_ns(info.index * reader.layout.samples + int(sample))
        print(
            f"block {number}: {sigmas:.1f} sigma in beam {seen.first_beam + beam}, "
            f"{seen.first_mhz + channel * seen.channel_mhz:.2f} MHz, Unix time {time_ns / 1e9:.3f}"
        )

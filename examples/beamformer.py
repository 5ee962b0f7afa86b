"""A beamformer's side: writes simulated beams, with one bad channel, into STRIPE's input ring.

ringrfi start stripe -c demo
python examples/beamformer.py DemoTELRing
"""

import argparse
import time

import numpy as np

import ringrfi

parser = argparse.ArgumentParser(description="Write simulated beams into a ring, in real time.")
parser.add_argument("ring")
parser.add_argument("--blocks", type=int, default=10, help="how many to write")
parser.add_argument("--beams", type=int, default=4)
parser.add_argument("--samples", type=int, default=800)
parser.add_argument("--channels", type=int, default=4096)
options = parser.parse_args()

# The daemon's config must have the same beams, samples and channels.
layout = ringrfi.RingLayout(beams=options.beams, samples=options.samples, channels=options.channels)
observation = ringrfi.Observation(
    start_ns=time.time_ns(),
    sample_time=1.31072e-3,
    first_mhz=500,
    channel_mhz=-200 / layout.channels,
    source="example",
)
generator = np.random.default_rng(1)

with ringrfi.RingWriter(options.ring, layout) as writer:
    writer.begin(observation)
    for index in range(options.blocks):
        block = writer.claim()  # [beam, time, channel], in the ring itself
        block[:] = generator.normal(100, 10, block.shape)
        block[:, ::20, 7] = 250  # a radar
        end_ns = observation.time_ns((index + 1) * layout.samples)
        time.sleep(max(end_ns - time.time_ns(), 0) / 1e9)
        writer.commit()  # it never waits for a reader

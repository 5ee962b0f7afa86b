"""Seeds, and the keys that give each block its own noise."""

import hashlib
import secrets


def seed_or_random(seed: int | None) -> int:
    """The seed, or a fresh one if there is none."""
    return secrets.randbits(63) if seed is None else seed


def noise_key(*identity: int | str) -> int:
    """One 63-bit key from whatever tells a block's noise from every other's."""
    text = " ".join(map(str, identity))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little") >> 1

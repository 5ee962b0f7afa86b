"""The real-time daemons: one loop, its workers, and what it tells operators."""

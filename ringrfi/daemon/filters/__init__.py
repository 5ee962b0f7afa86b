"""Each filter's part in the daemon: how it shares a block out, and what a worker does."""

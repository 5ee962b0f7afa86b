"""Our own formats: what was replaced, and the channels that daemons share."""

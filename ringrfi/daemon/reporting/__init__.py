"""What operators see: the status, the log, metrics and systemd's notices."""

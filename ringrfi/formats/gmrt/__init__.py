"""The GMRT's own beam files."""

"""SPOTLIGHT's own System V rings. docs/spotlight.md gives the layouts and their sources."""

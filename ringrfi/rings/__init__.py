"""Shared-memory rings: our own format, and the pieces that any ring back end uses."""

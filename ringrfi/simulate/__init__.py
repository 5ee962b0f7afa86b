"""Simulated skies, interference and voltages, and sources that feed the rings."""

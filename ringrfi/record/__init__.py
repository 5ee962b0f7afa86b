"""The record of what STRIPE did: its events and its occupancy, as they are kept and read."""

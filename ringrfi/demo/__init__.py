"""`ringrfi demo`: the whole chain on simulated data."""

"""STRIPE, the filter for beamformed spectra: arrays in, arrays out."""

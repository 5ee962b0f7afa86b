"""VOLT, the filter for antenna voltages: arrays in, arrays out."""

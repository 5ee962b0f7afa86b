"""The `robust` preset. docs/algorithms.md explains its steps.

Interference that many channels share is found in a small picture of the block, the mean of each
sub-band of 32 channels, and subtracted. Channels are judged without the spectra that it spoilt,
and without their one brightest run, so that neither it nor a burst gets them flagged.
"""

"""Step 4, notch: subtract what repeats, unless its phase winds across the band as a pulsar's does.

A source is one spectrum times one periodic wave. `search` finds its line in the running mean of the
blocks' power spectra, `comb` fits its wave, `spectrum` learns where it lies in the band, and
`sources` decides. Where a narrow one lies, `lines` takes whatever else repeats, and `fringes`
carries both down to single channels. Memory says only where to look: all that is subtracted is
fitted to the block itself, so nothing can be put into a block that lacks it.

A rate is in cycles a block. A power is that of a line in one block's spectrum, where noise has 1.
"""

"""Step 2, protect: before anything is removed, judge whether the sky could have sent it.

`search` runs it, with the `backdrop` taken off. `slants`, `dots` and `pulses` give leads, and
`trials` takes each in turn: `fit` follows it to the whole event, `weigh` adds that up with the
delays of dispersion and without, `judge` gives the verdict by the thresholds in `odds`, and
`shield` spares what passes. The other files are the vector code under those.
"""

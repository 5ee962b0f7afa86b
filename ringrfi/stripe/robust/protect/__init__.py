"""Step 2, protect: before anything is removed, judge whether the sky could have sent it.

`search` runs it, on what `prepare` leaves of the picture once `sparks` and the `backdrop` are out.
`slants`, `dots` and `pulses` give leads, and `trials` takes each in turn. `fit` follows it to the
whole event. `weigh` and `leans` compare its groups with the delays of dispersion and without,
`edges` looks for boxes in it, and `tones` for a straight sweep. `judge` gives the verdict by the
thresholds in `odds`, and `shield` spares what passes. The other files are vector code for those.
"""

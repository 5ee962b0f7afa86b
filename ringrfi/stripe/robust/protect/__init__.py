"""Step 2, protect: before anything is removed, judge whether the sky could have sent it.

`slants` and `dots` give leads. `fit` follows a lead to the whole event, `judge` adds that up with
the delays of dispersion and without, and `shield` spares what passes. `search` runs them in turn.
"""

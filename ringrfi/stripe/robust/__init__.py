"""The `robust` preset: scale, protect, cut, notch, whiten and write. `steps` has them in order.

It has no rule for any one kind of interference. It removes whatever is not noise, unless that
lies on a dispersed track. docs/algorithms.md explains each step.
"""

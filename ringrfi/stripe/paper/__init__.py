"""The `paper` preset: patch, fences, baseline and output. `steps` has them in order."""

"""The loop: which block goes from the input ring to the output ring next."""

"""Step 3, cut: what subtraction could not mend."""

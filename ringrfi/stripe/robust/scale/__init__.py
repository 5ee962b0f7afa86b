"""Step 1, scale: each channel's level and noise, and the picture."""

"""Step 4, notch: periodic interference."""

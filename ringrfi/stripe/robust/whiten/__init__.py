"""Step 5, whiten: whatever else the picture holds beyond noise."""

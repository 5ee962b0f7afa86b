"""Step 6, write: the output, and the account of what it lacks."""

"""What the formats share: where bytes are, how samples are packed, and what a reader offers."""

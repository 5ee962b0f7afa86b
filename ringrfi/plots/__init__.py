"""Pictures of what the filters did. They need the [plot] extra."""

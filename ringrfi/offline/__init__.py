"""Files through the filters."""

"""The pinned processes that do the filtering."""

"""Measures of what the filters do to signals and to interference."""

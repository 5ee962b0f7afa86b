"""Small things that every part needs. None of them imports numba."""

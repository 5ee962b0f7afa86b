"""DADA: its text header, in a file or a ring, and files of spectra."""

"""Files of spectra and of voltages."""

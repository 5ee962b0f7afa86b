"""SIGPROC filterbank files."""

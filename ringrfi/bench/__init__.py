"""How fast the filters are, beside a plain copy and other programs."""

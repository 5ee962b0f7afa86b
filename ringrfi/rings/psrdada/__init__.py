"""PSRDADA's rings, through the site's own library."""

"""One HTML page of what STRIPE did, which needs no server and no network."""

"""A case solved many times: refined in h or p, or with any key swept, and its rates."""

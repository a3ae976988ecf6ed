"""pandapower in and out: from a net and its profiles to a checked case, and result tables."""

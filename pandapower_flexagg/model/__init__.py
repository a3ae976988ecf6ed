"""Building blocks of the optimisation programs."""

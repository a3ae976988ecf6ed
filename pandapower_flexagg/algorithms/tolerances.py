"""What the algorithms accept, in multiples of a model's or an import's own tolerance."""

EDGE_LEEWAY = 2.0  # by which the edges may cross, or miss the baseline
ALLOWANCE = 2.0  # by which a dispatch may pass a limit that its band was confirmed to keep
MOST_MISS = 10.0  # of a setpoint: 10 W on small grids, and never more than 100 W

"""Prices on moving controls away from a given point."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats, Ints
from ..lp.program import ABSENT, Program


def price_moves(
    program: Program,
    x: Ints,
    centre: Floats,
    bounds: tuple[Floats, Floats],
    rise: ArrayLike,
    fall: ArrayLike,
) -> None:
    """Pay `rise` per unit above the `centre` and `fall` per unit below it."""
    lower, upper = bounds
    both = np.add(rise, fall)
    only_above = lower >= centre
    above = program.variables(0.0, np.inf, where=~only_above & (upper > centre) & (both > 0))
    program.add_le([(1.0, x), (-1.0, above)], centre, where=above != ABSENT)
    program.minimise(both, above)
    slope = np.where(only_above, rise, np.negative(fall))
    program.minimise(slope, x)
    program.constant -= float(np.sum(slope * centre))

"""Which bands can be asked for reactive power, and reading such setpoints."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, Message, choice
from ..options.checks import flat, on_own_times
from ..results.flexibility import Flexibility, promise_of


def require_reactive(flex: Flexibility) -> None:
    """Raise unless the band has PQ areas."""
    if flex.network == "dc":
        raise InputError(
            Message(
                choice("network", "dc"),
                " has no reactive power. Make the band with ",
                choice("network", "ac"),
                ".",
            )
        )
    if not flex.guaranteed or promise_of(flex).plan.safe_powers() is None:
        raise InputError(
            Message(
                "This band of ",
                choice("method", flex.method),
                " cannot promise reactive power. Use an offer, or a guaranteed band of ",
                choice("method", "rectangular"),
                ', "guarded", "envelope" or "single_storage".',
            )
        )


def reactive_setpoints(flex: Flexibility, q_mvar: Any, index: pd.Index) -> list[float | None]:
    """One per period of the index; None where it is left free."""
    require_reactive(flex)
    try:
        values = flat(q_mvar)
        is_valid = len(values) == len(index) and not np.isinf(values).any()
    except (TypeError, ValueError):
        is_valid = False
    if not is_valid:
        wanted = "a number" if len(index) == 1 else f"{len(index)} numbers, one per period"
        raise InputError(f"q_mvar must be {wanted}, not {q_mvar!r:.60}.")
    setpoints = on_own_times("q_mvar", q_mvar, index).tolist()
    return [None if np.isnan(setpoint) else setpoint for setpoint in setpoints]

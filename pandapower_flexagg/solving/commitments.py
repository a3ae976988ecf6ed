"""Whether an offer holds the reserve that was already sold."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..errors import InfeasibleError, Keyword, Message, shortlist
from ..formulation.product import Product

_COLUMNS = ["down_mw", "up_mw"]


def shortfall(band: pd.DataFrame, product: Product) -> Floats:
    """(2, T) MW by which the reserves of an offer's table miss the commitments."""
    reserves = band[_COLUMNS].to_numpy().T
    if product.committed is None:
        return np.zeros(reserves.shape)
    return np.maximum(product.committed - reserves, 0)


def require_committed(band: pd.DataFrame, product: Product, *, is_baseline_given: bool) -> None:
    """Raise with each block that falls short, and what could be held in it."""
    miss = shortfall(band, product)
    if not miss.any():
        return
    assert product.committed is not None
    side, step = np.nonzero(miss)
    violations = pd.DataFrame(
        {
            "step": step,
            "time": band.index[step],
            "table": "offer",
            "element": pd.array([pd.NA] * len(step), dtype="Int64"),
            "quantity": np.array(_COLUMNS)[side],
            "value": (product.committed - miss)[side, step],
            "limit": product.committed[side, step],
            "miss": miss[side, step],
        }
    )
    blocks = [
        f"{rows['value'].min():.6g} of {rows['limit'].max():.6g} MW "
        f"{rows['quantity'].iloc[0].removesuffix('_mw')} from {rows['time'].iloc[0]}"
        for _, rows in violations.groupby([side, product.owner[side, step]])
    ]
    cure = ". Commit less."
    if is_baseline_given:
        cure = Message(". Commit less, or leave out ", Keyword("baseline"), " so that it can move.")
    raise InfeasibleError(
        Message(
            Keyword("committed_mw"),
            f" cannot be held. The best offer that was found has {shortlist(blocks)}",
            cure,
        ),
        violations.sort_values("step", kind="stable", ignore_index=True),
    )

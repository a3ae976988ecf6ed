"""Whether an offer holds the reserve that was already sold."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.notes import Kind, Subject
from ..errors import InfeasibleError, Keyword, Message, SolverError, shortlist
from ..formulation.product import Product
from ..results.flexibility import Flexibility, promise_of

_COLUMNS = ["down_mw", "up_mw"]
_UNFINISHED = (Kind.NO_RESERVE, Kind.OUT_OF_TIME, Kind.SOLVER_FAILED)


def shortfall(flex: Flexibility, product: Product) -> Floats:
    """(2, T) MW by which an offer's reserves miss the commitments."""
    return product.shortfall(flex.band[_COLUMNS].to_numpy().T)


def require_committed(flex: Flexibility, product: Product, *, is_baseline_given: bool) -> None:
    """Raise with each block that falls short, and what could be held in it."""
    miss = shortfall(flex, product)
    if not miss.any():
        return
    for note in promise_of(flex).notes:
        if note.kind in _UNFINISHED:  # so the commitment may well be within reach
            cause = note.text(Subject.OFFER)
            raise SolverError(Message(Keyword("committed_mw"), " was not confirmed. ", cause))
    assert product.committed is not None
    side, step = np.nonzero(miss)
    violations = pd.DataFrame(
        {
            "step": step,
            "time": flex.band.index[step],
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

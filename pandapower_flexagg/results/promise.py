"""What a band keeps for its dispatcher, beside its tables."""

from __future__ import annotations

from dataclasses import dataclass

from ..core.arrays import Floats
from ..core.notes import Note
from ..formulation.problem import Terms
from ..formulation.product import Product
from ..methods.base import Plan
from .dispatch import Dispatch


@dataclass(frozen=True, eq=False)
class Offer:
    """What only an offer has: the devices' baseline, and the product that the reserve is for."""

    baseline: Dispatch
    product: Product
    # (2) against the tables' schedule: what sgens give less, and all other changes
    moved_mwh: Floats | None = None
    bottleneck: str = ""  # the limit that holds it back most, in words


@dataclass(frozen=True, eq=False)
class Promise:
    """What a band or an offer guarantees, and the plan by which that is delivered."""

    edges: Floats  # (2, T) kept apart from the band's table, so that editing that cannot widen it
    points: Floats  # (2, T, m) each edge's operating point; their mean where it has several
    weights: Floats  # (T) of each period in the objective
    terms: Terms
    follows_schedule: bool  # whether the baseline is the schedule's import
    plan: Plan
    offer: Offer | None = None
    notes: tuple[Note, ...] = ()  # of the search that found it; not saved

    def offered_import(self, period: int) -> float | None:
        """MW that an offer's baseline imports; None for a band."""
        return None if self.offer is None else self.offer.baseline.setpoints_mw.iloc[period]

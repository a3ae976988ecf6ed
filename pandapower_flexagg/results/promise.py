"""What a band keeps for its dispatcher, beside its tables."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from ..core.arrays import Floats
from ..formulation.problem import Terms
from ..methods import METHODS
from ..methods.base import Plan


@dataclass(frozen=True)
class Promise:
    edges: Floats  # (2, T) kept apart from the band's table, so that editing that cannot widen it
    points: Floats  # (2, T, m) each edge's operating point; their mean where it has several
    weights: Floats
    terms: Terms
    follows_schedule: bool  # whether the baseline is the schedule's import
    plan: Plan

    def to_arrays(self) -> dict[str, Floats]:
        arrays = {f.metadata["key"]: getattr(self.plan, f.name) for f in fields(self.plan)}
        arrays |= {"edges": self.edges, "points": self.points, "weights": self.weights}
        if self.terms.final_energy is not None:
            arrays["final_energy"] = self.terms.final_energy
        flags = {"follows_schedule": self.follows_schedule, "patient": self.terms.patient}
        return arrays | {key: np.ones(1) for key, given in flags.items() if given}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Floats], method: str, storage_model: str) -> Promise:
        kind = METHODS[method].plan
        plan = kind(**{f.name: arrays[f.metadata["key"]] for f in fields(kind)})
        terms = Terms(storage_model, arrays.get("final_energy"), "patient" in arrays)
        follows = "follows_schedule" in arrays
        return cls(arrays["edges"], arrays["points"], arrays["weights"], terms, follows, plan)

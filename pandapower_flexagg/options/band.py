"""The keywords of an aggregation, and their checks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats
from ..core.case import Case
from ..errors import Fault, InputError
from ..formulation.objectives import OBJECTIVES, Custom, Objective
from ..formulation.storage import STORAGE_MODELS
from ..methods import METHODS
from ..results.dispatch import Dispatch
from .checks import choice_faults, per_period, series_faults, weight_faults
from .common import CommonOptions
from .timed import has_times


@dataclass(frozen=True)
class Options(CommonOptions):
    """See `aggregate`."""

    method: str = "rectangular"
    storage_model: str = "general"
    objective: str | Callable[[Any, Any], Any] = "width"
    weights: ArrayLike | None = None
    baseline: str | ArrayLike | Dispatch | None = None
    solver: str | None = None

    def faults(self, periods: int | None) -> Iterator[Fault]:
        yield from choice_faults("method", self.method, METHODS)
        yield from super().faults(periods)
        yield from choice_faults("storage_model", self.storage_model, STORAGE_MODELS)
        if not callable(self.objective):
            yield from choice_faults("objective", self.objective, OBJECTIVES)
        elif periods is not None:
            try:
                Custom(np.ones(periods), np.ones(periods), self.objective)
            except InputError as error:
                yield from error.faults
        if self.weights is not None and not has_times(self.weights):
            yield from weight_faults(self.weights, periods)
        if isinstance(self.baseline, str):
            yield from choice_faults("baseline", self.baseline, ["schedule"], " or MW per period")
        elif self.baseline is not None:
            yield from series_faults("baseline", self.baseline_mw, periods)
        if self.solver is not None:
            import cvxpy  # slow to import, and most calls never need it

            name = str(self.solver).upper()
            yield from choice_faults(
                "solver", name, cvxpy.installed_solvers(), ", which are installed"
            )

    @property
    def baseline_mw(self) -> Any:
        return self.baseline.setpoints_mw if isinstance(self.baseline, Dispatch) else self.baseline

    def objective_for(self, case: Case, spans: Floats) -> Objective:
        weights = np.ones(case.periods)
        if self.weights is not None:
            weights = per_period("weights", self.weights, case.index, hours=case.hours)
            if faults := list(weight_faults(weights, case.periods)):
                raise InputError(faults)
        if callable(self.objective):
            return Custom(weights, spans, self.objective)
        return OBJECTIVES[self.objective](weights, spans)

"""The keywords of `aggregate`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats
from ..core.case import Case
from ..errors import Fault, InputError
from ..formulation.band_values import OBJECTIVES, BandValue, Custom
from ..formulation.storage import STORAGE_MODELS
from ..methods import METHODS
from ..results.dispatch import Dispatch
from .checks import choice_faults, one_of, per_period, series_faults, weight_faults
from .common import CommonOptions
from .keywords import Flag, Series, keyword
from .timed import has_times


def _objective_faults(name: str, objective: Any, periods: int | None) -> Iterator[Fault]:
    if not callable(objective):
        yield from choice_faults(name, objective, OBJECTIVES)
    elif periods is not None:
        try:
            Custom(np.ones(periods), np.ones(periods), objective)
        except InputError as error:
            yield from error.faults


def _weight_faults(name: str, weights: Any, periods: int | None) -> Iterator[Fault]:
    if not has_times(weights):  # else the periods decide which values count
        yield from weight_faults({name: weights}, periods, result="band")


def _baseline_faults(name: str, baseline: Any, periods: int | None) -> Iterator[Fault]:
    if isinstance(baseline, str):
        yield from choice_faults(name, baseline, ["schedule"], " or MW per period")
    else:
        yield from series_faults(name, _import_of(baseline), periods)


def _solver_faults(name: str, solver: object, periods: int | None) -> Iterator[Fault]:
    import cvxpy  # slow to import, and most calls never need it

    installed = cvxpy.installed_solvers()
    yield from choice_faults(name, str(solver).upper(), installed, ", which are installed")


def _import_of(baseline: Any) -> Any:
    return baseline.setpoints_mw if isinstance(baseline, Dispatch) else baseline


@dataclass(frozen=True, kw_only=True)
class Options(CommonOptions):
    """See `aggregate`."""

    method: str = keyword(
        "rectangular",
        check=one_of(METHODS),
        flag=Flag(help="the band's method", choices=METHODS),
    )
    storage_model: str = keyword(
        "general", check=one_of(STORAGE_MODELS), flag=Flag(choices=STORAGE_MODELS)
    )
    objective: str | Callable[[Any, Any], Any] = keyword(
        "width",
        check=_objective_faults,
        flag=Flag(help="what to maximise", choices=OBJECTIVES),
    )
    weights: ArrayLike | None = keyword(
        None,
        check=_weight_faults,
        per_period=True,
        flag=Flag(
            help="one number per period, or a file with times and weights",
            unset="all 1",
            metavar="W",
            series=Series("weight"),
        ),
    )
    baseline: str | ArrayLike | Dispatch | None = keyword(
        None,
        check=_baseline_faults,
        per_period=True,
        flag=Flag(
            help="an import that the band must contain: 'schedule', one number per period, a file "
            "with the columns time and p_mw, or the output folder of flexagg schedule",
            metavar="MW",
            series=Series("p_mw", averaged=False, words=("schedule",)),
            saved_schedule=True,
        ),
    )
    solver: str | None = keyword(
        None,
        check=_solver_faults,
        flag=Flag(help="a cvxpy solver", unset="chosen per program", metavar="NAME"),
    )

    @property
    def baseline_mw(self) -> Any:
        """The `baseline`, with its import in place of a `Dispatch`."""
        return _import_of(self.baseline)

    def objective_for(self, case: Case, spans: Floats) -> BandValue:
        """The `objective`, with one of the `weights` for each period of the case."""
        weights = np.ones(case.periods)
        if self.weights is not None:
            weights = per_period("weights", self.weights, case.index, hours=case.hours)
            if faults := list(weight_faults({"weights": weights}, case.periods, result="band")):
                raise InputError(faults)
        if callable(self.objective):
            return Custom(weights, spans, self.objective)
        return OBJECTIVES[self.objective](weights, spans)

"""The keywords of an aggregation, and their checks."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, TypeAlias, TypeGuard

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .core.arrays import Floats
from .core.case import Case
from .errors import Fault, InputError, shortlist
from .formulation.objectives import OBJECTIVES, Custom, Objective
from .formulation.storage import STORAGE_MODELS
from .methods import METHODS
from .network import NETWORKS

FinalCharge: TypeAlias = str | float | Mapping[int, str | float] | pd.Series | None
_SOC_NOISE_PERCENT = 1e-4  # a computed charge may miss 0 or 100 by this much


@dataclass(frozen=True)
class Options:
    """See `aggregate`."""

    method: str = "rectangular"
    network: str = "ac"
    storage_model: str = "general"
    objective: str | Callable[[Any, Any], Any] = "width"
    weights: ArrayLike | None = None
    baseline: str | ArrayLike | None = None
    final_soc_percent: FinalCharge = None
    solver: str | None = None
    time_limit_s: float | None = None
    progress: bool | None = None

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> Options:
        known = [field.name for field in fields(cls)]
        if unknown := [name for name in keywords if name not in known]:
            raise InputError(f"{shortlist(unknown)} cannot be set here. Use {', '.join(known)}.")
        return cls(**keywords)

    def faults(self, periods: int | None) -> Iterator[Fault]:
        """Everything that is wrong; `periods` is None when the profiles do not tell."""
        yield from _choice("method", self.method, METHODS)
        yield from _choice("network", self.network, NETWORKS)
        yield from _choice("storage_model", self.storage_model, STORAGE_MODELS)
        if not callable(self.objective):
            yield from _choice("objective", self.objective, OBJECTIVES)
        elif periods is not None:
            try:
                Custom(np.ones(periods), np.ones(periods), self.objective)
            except InputError as error:
                yield from error.faults
        if self.weights is not None:
            yield from _weight_faults(self.weights, periods)
        if isinstance(self.baseline, str):
            yield from _choice("baseline", self.baseline, ["schedule"], " or MW per period")
        elif self.baseline is not None:
            yield from series_faults("baseline", self.baseline, periods)
        final = self.final_soc_percent
        if isinstance(final, Mapping | pd.Series):
            for row, value in _by_storage(final).items():
                yield from _final_faults(f"final_soc_percent[{row!r}]", value)
        elif final is not None:
            yield from _final_faults("final_soc_percent", final)
        limit = self.time_limit_s
        if limit is not None and not (_is_number(limit) and limit > 0):
            yield Fault(f"time_limit_s={limit!r} must be a positive number of seconds.")
        if self.solver is not None:
            import cvxpy  # slow to import, and most calls never need it

            name = str(self.solver).upper()
            yield from _choice("solver", name, cvxpy.installed_solvers(), ", which are installed")

    def objective_for(self, case: Case, spans: Floats) -> Objective:
        weights = np.ones(case.periods)
        if self.weights is not None:
            weights = per_period("weights", self.weights, case.index)
        if callable(self.objective):
            return Custom(weights, spans, self.objective)
        return OBJECTIVES[self.objective](weights, spans)

    def final_energy(self, case: Case) -> Floats | None:
        final, storages = self.final_soc_percent, case.storages
        if final is None:
            return None
        rows = [element.row for element in case.storage_elements]
        wanted = (
            _by_storage(final)
            if isinstance(final, Mapping | pd.Series)
            else dict.fromkeys(rows, final)
        )
        if unknown := [repr(row) for row in wanted if row not in rows]:
            raise InputError(
                f"final_soc_percent names storage {shortlist(unknown)}, but only "
                f"{shortlist(rows) or 'none'} is controllable, in service and connected. "
                "Leave the others out."
            )
        energy = np.zeros(len(rows))
        for row, value in wanted.items():
            i = rows.index(row)
            energy[i] = (
                storages.e_start[i]
                if isinstance(value, str)
                else storages.capacity[i] * value / 100
            )
        return np.clip(energy, 0, storages.capacity)


def _final_faults(name: str, final: object) -> Iterator[Fault]:
    if isinstance(final, str):
        yield from _choice(name, final, ["initial"], " or a percentage")
    elif not (_is_number(final) and abs(final - 50) <= 50 + _SOC_NOISE_PERCENT):
        yield Fault(f'{name}={final!r} must be from 0 to 100, or "initial".')


def _by_storage(final: Mapping[int, Any] | pd.Series) -> dict[int, Any]:
    """An empty cell leaves its storage free."""
    return {row: value for row, value in final.items() if pd.isna(value) is not True}


def series_faults(name: str, values: Any, periods: int | None) -> Iterator[Fault]:
    """What keeps `values` from being one finite number per period."""
    try:
        numbers = _flat(values)
    except (TypeError, ValueError):
        yield Fault(f"{name} must be one number per period, not {values!r:.60}.")
        return
    if periods is not None and len(numbers) != periods:
        yield Fault(f"{name} has {len(numbers)} values for {periods} periods. Give one per period.")
    if len(bad := np.flatnonzero(~np.isfinite(numbers))):
        yield Fault(f"{name} is missing or infinite at step {shortlist(bad)}. Give a number.")


def per_period(name: str, values: Any, index: pd.Index) -> Floats:
    """Checked values as an array. Times on them must be the periods' own."""
    labels = values.index if isinstance(values, pd.Series | pd.DataFrame) else None
    if isinstance(labels, pd.DatetimeIndex) and isinstance(index, pd.DatetimeIndex):
        if (labels.tz is None) != (index.tz is None):
            raise InputError(
                f"{name} and the profiles must both have a time zone, or neither. "
                "Use tz_localize, or pass plain values."
            )
        if len(wrong := np.flatnonzero(labels != index[: len(labels)])):
            raise InputError(
                f"{name} has the time {labels[wrong[0]]} at step {wrong[0]}, where the period is "
                f"{index[wrong[0]]}. Give it the profiles' index."
            )
    return _flat(values)


def _flat(values: Any) -> Floats:
    numbers = np.array(values, dtype=float, ndmin=1)
    if numbers.ndim > 2 or numbers.size != len(numbers):
        raise ValueError("not one column")
    return numbers.ravel()


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)


def _choice(name: str, value: object, known: Collection[str], more: str = "") -> Iterator[Fault]:
    if not (isinstance(value, str) and value in known):
        names = ", ".join(f'"{each}"' for each in known)
        yield Fault(f"{name}={value!r} is not known. Use one of {names}{more}.")


def _weight_faults(weights: Any, periods: int | None) -> Iterator[Fault]:
    faults = list(series_faults("weights", weights, periods))
    yield from faults
    if faults:
        return
    numbers = _flat(weights)
    if len(negative := np.flatnonzero(numbers < 0)):
        yield Fault(f"weights is negative at step {shortlist(negative)}. Use 0 or more.")
    elif not numbers.any():
        yield Fault("weights is zero in every period, so any band would do. Make one positive.")

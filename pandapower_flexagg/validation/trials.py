"""One sequence of a stress test, as the dispatcher followed it."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ..core.arrays import Floats
from ..errors import InfeasibleError, SetpointError, SolverError
from ..results.dispatch import Dispatch

REFUSALS = (SetpointError, InfeasibleError, SolverError)


@dataclass(frozen=True, eq=False)
class Trial:
    asked_mw: pd.Series
    dispatch: Dispatch | None  # of the periods before any refusal
    refusal: str
    error: Floats | None = None  # (T, u) of the forecasts
    error_kind: str = ""
    aim: str = ""


def describe_refusal(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"

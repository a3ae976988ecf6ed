"""When a forecast error is too large: how much of it could be covered."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from ..core.case import Case
from ..core.forecasts import with_share_of_error
from ..errors import InfeasibleError, SolverError

Found = TypeVar("Found")


def covering(case: Case, find: Callable[[Case], Found]) -> Found:
    """What `find` returns. If the error rules that out, say which share of it would not."""
    try:
        return find(case)
    except InfeasibleError as error:
        if not case.forecasts.uncertain:
            raise
        refusal = error
    # percent
    covered = 0
    beyond = 100
    with suppress(SolverError):  # out of time: what has been found so far still holds
        find(with_share_of_error(case, 0.0))  # a fault that is there anyway is the one to report
        while beyond - covered > 1:
            middle = (covered + beyond) // 2
            try:
                find(with_share_of_error(case, middle / 100))
                covered = middle
            except InfeasibleError:
                beyond = middle
    share = f"{covered} %" if covered else f"Less than {beyond} %"
    if covered and beyond - covered > 1:
        share = f"At least {share}"
    raise InfeasibleError(
        f"{refusal}\n{share} of this forecast_error could be covered in all periods.",
        refusal.violations,
    )

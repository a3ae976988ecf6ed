"""The tables of a `Flexibility`."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.case import Case
from ..formulation.problem import Problem
from ..methods.base import Plan


def band_table(case: Case, edges: Floats, baseline: Floats | None) -> pd.DataFrame:
    p_min = edges[0]
    p_max = edges.max(axis=0)
    if baseline is None:
        return pd.DataFrame({"p_min_mw": p_min, "p_max_mw": p_max}, case.index)
    p_min = np.minimum(p_min, baseline)
    p_max = np.maximum(p_max, baseline)
    columns = {"p_min_mw": p_min, "p_max_mw": p_max, "p_base_mw": baseline}
    return pd.DataFrame(
        columns | {"up_mw": p_max - baseline, "down_mw": baseline - p_min}, case.index
    )


def soc_range(problem: Problem, plan: Plan) -> pd.DataFrame:
    case = problem.case
    rows = [element.row for element in case.storage_elements]
    energies = np.stack([plan.low[1:], plan.high[1:]], axis=1) - problem.storage.drained[1:, None]
    percent = 100 * energies / np.maximum(case.storages.capacity, 1e-300)
    columns = pd.MultiIndex.from_product([["min_soc_percent", "max_soc_percent"], rows])
    return pd.DataFrame(percent.reshape(case.periods, -1), case.index, columns)

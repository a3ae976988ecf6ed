"""`poly_cost` and `pwl_cost` as convex functions of each element's own signed power."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.case import Cost, Element
from ...core.columns import POWER_TABLES
from ..tables.cleaning import as_numbers, element_index
from ..tables.findings import Findings, exceeds
from .topology import Topology

_COEFFICIENTS = {
    "p_mw": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q_mvar": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}
_POWERS = {"p": "p_mw", "q": "q_mvar"}


def read_costs(net: Mapping[str, Any], topology: Topology, findings: Findings) -> tuple[Cost, ...]:
    """Read the costs of the elements that are in service in the chosen islands."""
    costs: dict[tuple[Element, str], Cost] = {}
    for name, read in (("poly_cost", _polynomials), ("pwl_cost", _piecewise)):
        table = net.get(name)
        if not isinstance(table, pd.DataFrame) or not len(table):
            continue
        table = _connected(name, table, topology, findings)
        repeated = []
        for row, cost in read(table, findings):
            if (cost.element, cost.column) in costs:
                repeated.append(row)
            else:
                costs[cost.element, cost.column] = cost
        text = "this element already has a cost for that power; keep one"
        findings.flag(name, table.index, "element", table.index.isin(repeated), text)
    return tuple(costs.values())


def _connected(
    name: str, table: pd.DataFrame, topology: Topology, findings: Findings
) -> pd.DataFrame:
    """The rows of a cost table whose elements are in the chosen islands."""
    owners = table.reindex(columns=["et", "element"])
    rows = element_index(table.index)
    element = element_index(pd.Index(owners["element"])).to_numpy()
    kinds = owners["et"].astype(str).to_numpy()
    # A dcline is refused on its own account unless it is out of service.
    unknown = ~np.isin(kinds, [*POWER_TABLES, "dcline"])
    findings.flag(name, rows, "et", unknown, f"must be one of {', '.join(POWER_TABLES)}")
    keep = np.zeros(len(table), bool)
    for kind in POWER_TABLES:
        position = topology.tables[kind].index.get_indexer(element)
        text = f"names no row of net.{kind}; correct it or drop the cost"
        findings.flag(name, rows, "element", (kinds == kind) & (position < 0), text)
        node = np.append(topology.node(kind), -1)[position]  # the extra entry serves position -1
        keep |= (kinds == kind) & (node >= 0)
    return table.set_axis(rows).assign(et=kinds, element=element)[keep]


def _owners(table: pd.DataFrame) -> list[Element]:
    return list(map(Element, table["et"].tolist(), table["element"].tolist()))


def _polynomials(table: pd.DataFrame, findings: Findings) -> Iterator[tuple[int, Cost]]:
    owners = _owners(table)
    for power, columns in _COEFFICIENTS.items():
        values = np.zeros((3, len(table)))
        for degree, column in enumerate(columns):
            if column in table:
                values[degree], _ = as_numbers(table[column])
                bad = ~np.isfinite(values[degree])
                findings.flag("poly_cost", table.index, column, bad, "must be a number; 0 for none")
        text = "is negative, which makes the cost concave; use 0 or more"
        findings.flag("poly_cost", table.index, columns[2], exceeds(0.0, values[2]), text)
        for at in np.flatnonzero(values.any(axis=0)):
            constant, slope, square = values[:, at].tolist()
            cost = Cost(
                element=owners[at],
                column=power,
                quadratic=max(square, 0.0),
                slopes=np.array([slope]),
                intercepts=np.array([constant]),
            )
            yield table.index[at], cost


def _piecewise(table: pd.DataFrame, findings: Findings) -> Iterator[tuple[int, Cost]]:
    powers = table.get("power_type", pd.Series("p", table.index)).astype(str).map(_POWERS)
    findings.flag("pwl_cost", table.index, "power_type", powers.isna().to_numpy(), "must be p or q")
    all_points = table.get("points", [None] * len(table))
    problems = np.full(len(table), "", object)
    rows = zip(_owners(table), powers, all_points, strict=True)
    for at, (owner, power, points) in enumerate(rows):
        segments = _segments(points)
        problems[at] = _problem(segments)
        if problems[at] or not isinstance(power, str):
            continue
        starts, _, slopes = segments.T
        # As in pandapower, the first segment's line passes through the origin.
        intercepts = np.append(0.0, np.cumsum(-np.diff(slopes) * starts[1:]))
        cost = Cost(owner, power, quadratic=0.0, slopes=slopes.copy(), intercepts=intercepts)
        yield table.index[at], cost
    for text in dict.fromkeys(problems[problems != ""]):
        findings.flag("pwl_cost", table.index, "points", problems == text, text)


def _segments(points: Any) -> Floats:
    try:
        # Excel files hold the list as text.
        return np.array(json.loads(points) if isinstance(points, str) else points, float)
    except (TypeError, ValueError):
        return np.zeros(0)


def _problem(segments: Floats) -> str:
    """What is wrong with a piecewise linear cost, or an empty text."""
    if segments.ndim != 2 or segments.shape[1] != 3 or not segments.size:
        return "must be a list of [from, to, price] segments"
    starts, ends, slopes = segments.T
    if np.isnan(segments).any() or np.isinf(slopes).any() or np.isinf(starts[1:]).any():
        return "holds NaN or an infinite price; give numbers"
    are_joined = np.allclose(starts[1:], ends[:-1], rtol=2e-7, atol=1e-9)
    if exceeds(starts, ends).any() or not are_joined:
        return "each segment must run upwards and start where the last one ends"
    if exceeds(slopes[:-1], slopes[1:]).any():
        return "the prices fall, which makes the cost concave; they must rise with the signed power"
    return ""

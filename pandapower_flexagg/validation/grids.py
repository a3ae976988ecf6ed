"""The grids in which a dispatch is replayed: the intact one, and that after each outage."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..adapter.tables.cleaning import element_index, raw_numbers
from ..core.case import Case, Element
from ..core.columns import AFTER_OUTAGE
from ..core.inputs import Inputs
from .controllers import Controllers
from .replay import Replay
from .scope import Scope, read_scope
from .three_phase import PhaseFlow


@dataclass(frozen=True)
class ReplayedGrid:
    """One grid, with its limits and its power flows."""

    outage: str  # empty for the intact grid
    scope: Scope
    replay: Replay
    phases: PhaseFlow | None = None


def replayed_grids(
    net: pandapowerNet,
    case: Case,
    scope: Scope,
    inputs: Inputs,
    *,
    outages: Iterable[Element] | None = None,
    three_phase: bool = False,
) -> list[ReplayedGrid]:
    """The intact grid first, each under the controllers that the result counts on.

    The `outages` are by default the case's own.
    """
    controllers = Controllers.of_case(net, case)

    def grid(outage: str, net: pandapowerNet, scope: Scope) -> ReplayedGrid:
        phases = PhaseFlow(net, scope) if three_phase else None
        return ReplayedGrid(outage, scope, Replay(net, scope, controllers), phases)

    grids = [grid("", net, scope)]
    for element in [each.element for each in case.outages] if outages is None else outages:
        after = _net_after(net, element)
        own = read_scope(after, inputs, slacks=case.slacks.elements)
        own = replace(own, power_tolerance_mw=scope.power_tolerance_mw, sharp=scope.sharp)
        grids.append(grid(str(element), after, own))
    return grids


def _net_after(net: pandapowerNet, element: Element) -> pandapowerNet:
    """A shallow copy without the element, and with its N-1 limits as the usual ones."""
    after = copy.copy(net)
    failing = net[element.table]
    has_failed = element_index(failing.index) == element.row
    after[element.table] = failing.assign(in_service=failing["in_service"].mask(has_failed, False))
    for (table, usual), columns in AFTER_OUTAGE.items():
        rows = element_index(net[table].index)
        given = pd.DataFrame({column: raw_numbers(net, table, column, rows) for column in columns})
        limit = given.where(given > 0).min(axis=1).to_numpy()
        limit = np.where(np.isnan(limit), raw_numbers(net, table, usual, rows), limit)
        after[table] = after[table].assign(**{usual: limit})
    return after

"""The active and reactive exchange that can be delivered in one period."""

from __future__ import annotations

from numbers import Integral

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..adapter.elements.topology import working_slacks
from ..adapter.reader import read_case, record_inputs, restore_case
from ..adapter.tables.cleaning import clean_tables
from ..adapter.tables.findings import Findings
from ..dispatch.reactive import require_reactive
from ..errors import InputError
from ..options.band import Options
from ..results.area import PQArea
from ..results.flexibility import Flexibility, inputs_of, promise_of, require_flexibility
from ..solving.band import solve_band
from .deliverable import deliverable_polygon

_COLUMNS = ["p_mw", "q_mvar"]


def pq_area(net: pandapowerNet, flex: Flexibility | None = None, step: int = 0) -> PQArea:
    """Find the active and reactive import that the net can deliver together. It is not changed.

    Parameters
    ----------
    net
        A pandapower net. Reactive power moves within `min_q_mvar`, `max_q_mvar` and `sn_mva`.
    flex
        A band or an offer. The area then holds from any charge that the band allows, and leaves
        its later periods deliverable. Without one, it is for the tables as they are, and lies
        within the band of `aggregate(net)`.
    step
        The period's position in the band.

    Returns
    -------
    PQArea
        `Dispatcher.step(p_mw, q_mvar=...)` meets any point in it.

    Raises
    ------
    InputError
        If the band has no boxes or no reactive power, or was made for another net.
    InfeasibleError
        If the tables' snapshot has no band.
    """
    if flex is None:
        _require_one_connection(net)
        case = read_case(net)
        flex = solve_band(case, record_inputs(net, None, case), Options(progress=False), None)
    else:
        require_flexibility(flex)
        require_reactive(flex)
        case = restore_case(net, inputs_of(flex))
    require_step(flex, step)
    if promise_of(flex).plan.rebound_in(step) is not None:
        raise InputError(
            f"step={step} lies outside the offer's windows, where the import depends on earlier "
            "requests. Choose a period within a window."
        )
    label = _label(flex.band.index, step)
    polygon = deliverable_polygon(case, flex.network, promise_of(flex), step)
    if polygon is None:
        no_vertices = pd.DataFrame(np.zeros((0, 2)), columns=_COLUMNS)
        return PQArea(no_vertices, pd.Series(dtype=object), label)
    vertices = pd.DataFrame(polygon.vertices, columns=_COLUMNS)
    return PQArea(vertices, pd.Series(polygon.limits, dtype=object, name="limit"), label)


def require_step(flex: Flexibility, step: object) -> None:
    """Raise unless `step` is the position of one of the band's periods."""
    periods = len(flex.band)
    if not isinstance(step, Integral) or isinstance(step, bool) or not 0 <= int(step) < periods:
        raise InputError(f"step={step!r} must be a position in the band, from 0 to {periods - 1}.")


def _label(index: pd.Index, step: int) -> str:
    """The period's name in plots and summaries."""
    if isinstance(index, pd.DatetimeIndex):
        return f"{index[step]:%Y-%m-%d %H:%M %Z}".strip()
    return f"step {step}" if len(index) > 1 else ""


def _require_one_connection(net: object) -> None:
    """`pq_area` has no keyword `ext_grid`, which reading the net would ask for."""
    if not isinstance(net, pandapowerNet):
        return
    tables = clean_tables(net, Findings())
    slacks = working_slacks(tables, "ext_grid").tolist() or working_slacks(tables, "gen").tolist()
    if len(slacks) > 1:
        raise InputError(
            "Several slacks are in service. Choose among them in a band, as in "
            f"fa.pq_area(net, fa.aggregate(net, ext_grid={slacks}))."
        )

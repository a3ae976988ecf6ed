"""The same case and controls in the grid that an outage leaves.

Active powers stay as they are. What lay at a lost node is moved to a slack, with no effect there.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import compress

import numpy as np

from ..core.arrays import Ints
from ..core.case import Case, Outage, Regulators
from ..core.taps import Taps
from .controls import Controls
from .disturbances import Disturbances


def case_after(case: Case, outage: Outage) -> Case:
    """All that a network model reads of a case."""
    inverters = case.inverters
    if inverters is not None:
        sign = inverters.sign * outage.supplies(inverters.node)
        inverters = replace(inverters, node=outage.renumbered(inverters.node), sign=sign)
    return replace(
        case,
        grid=outage.grid,
        slacks=replace(case.slacks, node=outage.renumbered(case.slacks.node)),
        regulators=_regulators_after(case.regulators, outage),
        devices=replace(case.devices, node=outage.renumbered(case.devices.node)),
        fixed_demand=case.fixed_demand[:, outage.node >= 0],
        taps=None if case.taps is None else _taps_after(case.taps, outage),
        inverters=inverters,
        outages=(),
    )


def controls_after(controls: Controls, outage: Outage) -> Controls:
    """They have the same columns as before."""
    return controls.relocated(
        outage.renumbered(controls.node), outage.supplies(controls.node), outage.node >= 0
    )


def disturbances_after(disturbances: Disturbances, outage: Outage) -> Disturbances:
    unit = disturbances.unit * outage.supplies(disturbances.node)
    return replace(disturbances, node=outage.renumbered(disturbances.node), unit=unit)


def _regulators_after(regulators: Regulators, outage: Outage) -> Regulators:
    kept = outage.supplies(regulators.node)
    arrays = {
        name: values[..., kept] for name, values in vars(regulators).items() if name != "elements"
    }
    arrays["node"] = outage.renumbered(arrays["node"])
    return Regulators(elements=tuple(compress(regulators.elements, kept)), **arrays)


def _taps_after(taps: Taps, outage: Outage) -> Taps | None:
    """Those that are left. Their controllers settle anew, whatever positions were held."""
    branches: list[Ints] = [outage.branch[each] for each in taps.branches]
    kept = np.array([(each >= 0).any() for each in branches])
    if not kept.any():
        return None
    control = taps.control
    if control is not None:
        controlled = kept[: len(control.group)]
        control = replace(
            control,
            node=outage.renumbered(control.node),
            group=control.group[controlled],
            raising=control.raising[controlled],
        )
    places = np.flatnonzero(kept).tolist()
    return Taps(
        elements=tuple(compress(taps.elements, kept)),
        position=taps.position[:, kept],
        lowest=taps.lowest[kept],
        highest=taps.highest[kept],
        branches=[branches[i][branches[i] >= 0] for i in places],
        knots=[taps.knots[i] for i in places],
        parameters=[taps.parameters[i][:, branches[i] >= 0] for i in places],
        control=control if control is not None and len(control.group) else None,
    )

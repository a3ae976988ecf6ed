"""The DC power flow: active power only, on radial and meshed grids."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Floats, Ints
from ..core.case import Case
from ..errors import Fault, InputError, Message, choice
from .ac import AC, in_place_of
from .base import Network
from .controls import Controls
from .linear import LinearNetwork

IGNORES_TAPS = Message(
    choice("network", "dc"), " has no voltages, so the tap controllers are not run."
)


def dc(case: Case, controls: Controls) -> Network:
    """The DC model; or the AC power flow for inverter curves, which can cut the active power."""
    if case.inverters is not None:
        return in_place_of("dc", AC(case, controls), "Inverter curves cannot be run in")
    return DC(case, controls)


class DC(LinearNetwork):
    """The DC model. A branch's current is the size of its active flow.

    Facet 0 is the flow itself, and facet 1 its negative.
    """

    facets_per_current = 2

    def __init__(self, case: Case, controls: Controls) -> None:
        text = Message(
            "has no reactance, which ",
            choice("network", "dc"),
            ' divides by. Give it one, or use "ac".',
        )
        branches = [case.grid.branches[i] for i in np.flatnonzero(case.grid.impedance.imag == 0)]
        if branches:
            raise InputError(Fault(text, branch.table, (branch.row,)) for branch in branches)
        super().__init__(case, controls, voltage_measure=None)
        if case.has_tap_control:
            self.note = IGNORES_TAPS

    @property
    def nested(self) -> bool:
        return self.radial or super().nested

    def _quantities(self, readings: Floats) -> Floats:
        values = readings.copy()
        values[:, self.layout.current_from] = np.abs(values[:, self.layout.current_from])
        return values

    def _active_facets(self, readings: Floats, points: Ints, quantities: Ints) -> Ints:
        is_flow = np.isin(quantities, self.layout.current_from)
        return (is_flow & (readings[points, quantities] < 0)).astype(np.int64)

    def _facets(self, quantities: Ints, facets: Ints) -> tuple[sp.csr_array, Floats]:
        count = len(quantities)
        sign = np.where(facets == 0, 1.0, -1.0)
        mixes = sp.csr_array(
            (sign, (np.arange(count), quantities)), shape=(count, self.layout.count)
        )
        return mixes, np.zeros(count)

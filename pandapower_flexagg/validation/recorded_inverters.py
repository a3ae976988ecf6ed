"""A stand-in for the DERControllers that a net lacks, or whose curves its JSON file has lost."""

from __future__ import annotations

import numpy as np
from pandapower import pandapowerNet
from pandapower.control.basic_controller import Controller

from ..core.arrays import Bools, Complexes
from ..core.inverters import Inverters

_TOLERANCE_MVA = 1e-6  # as a DERController's


class RecordedInverters(Controller):
    """Moves the (i) `chosen` inverters along a result's curves, in pandapower's damped steps."""

    def __init__(self, net: pandapowerNet, inverters: Inverters, chosen: Bools) -> None:
        super().__init__(net)
        self._inverters = inverters
        self._chosen = chosen

    def is_converged(self, net: pandapowerNet) -> bool:
        return bool(np.abs(self._step(net)[1]).max() <= _TOLERANCE_MVA)

    def control_step(self, net: pandapowerNet) -> None:
        power, step = self._step(net)
        for table, (places, rows) in self._inverters.by_table().items():
            net[table].loc[rows, "p_mw"] = (power + step).real[places]
            net[table].loc[rows, "q_mvar"] = (power + step).imag[places]

    def _step(self, net: pandapowerNet) -> tuple[Complexes, Complexes]:
        """(i) the present powers, and their next change."""
        inverters = self._inverters
        power = np.zeros(len(self._chosen), complex)
        vm = np.ones(len(self._chosen))
        for table, (places, rows) in inverters.by_table().items():
            own = net[table].loc[rows]
            power[places] = own["p_mw"] + 1j * own["q_mvar"]
            vm[places] = net.res_bus["vm_pu"][own["bus"]]
        asked = np.where(inverters.keeps_q, power, power.real)
        target = inverters.output(asked[None], vm[None])[0]
        return power, self._chosen * (target - power) / inverters.damping

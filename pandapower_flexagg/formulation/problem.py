"""What is to be solved."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Bools, Floats
from ..core.case import Case
from ..network import NETWORKS
from ..network.base import Network
from ..network.controls import Controls
from .storage import StorageModel

ADMITTED = 10.0  # tolerances by which a given baseline may pass a limit


@dataclass(frozen=True)
class Terms:
    """What a band must honour, besides the limits in the net."""

    storage_model: str
    final_energy: Floats | None = None  # (s) the least after the last period
    # A storage below its reserve charges at full power. If `patient`, it has the whole horizon.
    patient: bool = False
    # (2, T, d) P and Q of the devices, in the place of the tables' schedule: an offer's baseline.
    plan: Floats | None = None
    caps: Floats | None = (
        None  # (T, d) the most that its sgens give, if they have more than forecast
    )
    taps: Floats | None = None  # (T, g) where the tap controllers are along the plan
    held_taps: Floats | None = None  # (T) 1 where the band counts on just those positions


@dataclass(frozen=True)
class Problem:
    network: Network
    storage: StorageModel
    baseline: Floats | None = None  # (T) imports that the band must contain

    @classmethod
    def of(
        cls, case: Case, network: str | Callable[[Case, Controls], Network], terms: Terms
    ) -> Problem:
        storages = case.storages
        devices = case.devices
        short = np.flatnonzero(storages.e_start < storages.e_min)
        if terms.plan is not None:
            devices = replace(devices, p_plan=terms.plan[0], q_plan=terms.plan[1])
        if terms.patient:
            p_min = devices.p_min.copy()
            p_min[:, short] = np.clip(0.0, p_min, devices.p_max)[:, short]
            devices = replace(devices, p_min=p_min)
        case = replace(case, devices=devices)
        if case.taps is not None and terms.taps is not None:
            held = None if terms.held_taps is None else terms.held_taps > 0
            case = replace(case, taps=replace(case.taps, position=terms.taps, held=held))
        controls = Controls(case)
        storage = StorageModel(case, controls, terms.storage_model)
        least = storage.required
        fastest = storage.energies(storage.p_max)
        recovery = storage.energies(storage.p_min) if terms.patient else fastest
        least[:, short] = np.minimum(least, np.vstack([recovery[:-1], fastest[-1]]))[:, short]
        if terms.final_energy is not None:
            final = np.minimum(terms.final_energy + storage.drained[-1], storage.most[-1])
            storage.least = np.vstack([least[:-1], np.maximum(least[-1], final)])
        return cls(
            (NETWORKS[network] if isinstance(network, str) else network)(case, controls), storage
        )

    @classmethod
    def physical(cls, case: Case, network: str, terms: Terms) -> Problem:
        """In the model in which setpoints are met."""
        problem = cls.of(case, network, terms)
        return replace(problem, network=problem.network.physical)

    def around_plan(self, network: Network) -> Problem:
        """With the plan's import as the baseline. The plan must keep the limits, up to rounding."""
        flow = network.flow(np.arange(self.case.periods), self.controls.plan)
        network.limits.admit(flow.periods, flow.excess, ADMITTED * network.tolerance)
        return Problem(network, self.storage, flow.values[:, network.layout.imported])

    def holding(self, chosen: Bools) -> Problem:
        """With these (s) storages kept on the plan."""
        controls = copy.copy(self.controls)
        storage = copy.copy(self.storage)
        held = np.r_[chosen, np.zeros(controls.count - len(chosen), bool)]
        stored = len(chosen)
        controls.lower = np.where(held, controls.plan, controls.lower)
        controls.upper = np.where(held, controls.plan, controls.upper)
        storage.p_min = controls.lower[:, :stored]
        storage.p_max = controls.upper[:, :stored]
        energies = storage.energies(controls.plan[:, :stored])
        storage.least = np.where(chosen, energies, storage.least)
        storage.most = np.where(chosen, energies, storage.most)
        network = copy.copy(self.network)
        network.controls = controls
        return Problem(network, storage, self.baseline)

    @property
    def case(self) -> Case:
        return self.network.case

    @property
    def controls(self) -> Controls:
        return self.network.controls

    @cached_property
    def import_limits(self) -> tuple[Floats, Floats]:
        """(T) the least and the most that the connection point allows."""
        slacks = self.case.slacks
        least, most = (each[:, slacks.counted].sum(axis=1) for each in (slacks.p_min, slacks.p_max))
        return least, most

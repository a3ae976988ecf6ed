"""What is to be solved: a network model, the storages, and the import that a band must contain."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.arrays import Bools, Floats
from ..core.case import Case
from ..network import NETWORKS
from ..network.base import Flow, Network
from ..network.composing import deadbands_of, regulated, with_outages
from ..network.controls import Controls
from ..network.limits import IMPORT_AT_LEAST, IMPORT_AT_MOST
from ..network.wrappers import Wrapper, admitting
from .storage import StorageModel

ADMITTED = 10.0  # tolerances by which a given baseline may pass a limit


@dataclass(frozen=True)
class Terms:
    """What a result must honour, besides the limits in the net. They are saved with it."""

    storage_model: str
    final_energy: Floats | None = None  # (s) the least after the last period
    # A storage below its minimum charge recovers at full power, or else over the whole horizon.
    deferred_recovery: bool = False
    # (2, T, d) P and Q of the devices, in the place of the tables' schedule: an offer's baseline.
    baseline: Floats | None = None
    # (T, d) the most that the baseline's sgens give, if they have more than forecast.
    caps: Floats | None = None
    taps: Floats | None = None  # (T, g) where the tap controllers are along the baseline
    held_taps: Floats | None = None  # (T) 1 where the band counts on just those positions

    def applied_to(self, case: Case) -> Case:
        """The case with this baseline and these tap positions."""
        devices = case.devices
        if self.baseline is not None:
            devices = replace(devices, p_baseline=self.baseline[0], q_baseline=self.baseline[1])
        if self.deferred_recovery:  # such a storage may wait, but not sink any further
            below_minimum = np.flatnonzero(case.storages.e_start < case.storages.e_min)
            p_min = devices.p_min.copy()
            p_min[:, below_minimum] = np.clip(0.0, p_min, devices.p_max)[:, below_minimum]
            devices = replace(devices, p_min=p_min)
        taps = case.taps
        if taps is not None and self.taps is not None:
            held = None if self.held_taps is None else self.held_taps > 0
            taps = replace(taps, position=self.taps, held=held)
        return replace(case, devices=devices, taps=taps)

    def storage(self, case: Case, controls: Controls) -> StorageModel:
        """For a case that these terms were applied to."""
        return StorageModel(
            case,
            controls,
            self.storage_model,
            final_energy=self.final_energy,
            deferred_recovery=self.deferred_recovery,
        )


class Rebound(NamedTuple):
    """Where an offer's import may leave the baseline without a request."""

    periods: Bools  # (T)
    most: Floats  # (2, T) MW below and above the baseline; 0 in the other periods
    is_early: Bools  # (T) before the first window


@dataclass(frozen=True)
class Problem:
    """The same for a schedule, an offer and a band. They differ in formulation and objective."""

    network: Network
    storage: StorageModel
    baseline_import: Floats | None = None  # (T) MW that the band must contain
    rebound: Rebound | None = None

    @classmethod
    def of(cls, case: Case, network_name: str, terms: Terms) -> Problem:
        """With exact forecasts and fixed taps. For the others, see `uncertainty`."""
        case = terms.applied_to(case)
        controls = Controls(case)
        make = NETWORKS[network_name]
        deadbands = deadbands_of(case) if regulated(case, network_name) else None
        network = with_outages(make(case, controls), make, deadbands)
        return cls(network, terms.storage(case, controls))

    @classmethod
    def physical(cls, case: Case, network_name: str, terms: Terms) -> Problem:
        """In the model in which setpoints are met."""
        problem = cls.of(case, network_name, terms)
        return replace(problem, network=problem.network.physical)

    def around_baseline(self) -> Problem:
        """With the baseline's own import, and limits that give way to its rounding."""
        flow = self.network.flow_along(self.controls.baseline)
        network = admitting(self.network, flow, ADMITTED)
        return Problem(network, self.storage, network.imports(flow))

    def holding(self, storages: Bools) -> Problem:
        """With these (s) storages kept on the baseline."""
        network = self.network.each(lambda model: Wrapper(model, model.controls.holding(storages)))
        storage = self.storage.holding(storages, self.baseline_power)
        return replace(self, network=network, storage=storage)

    @property
    def case(self) -> Case:
        return self.network.case

    @property
    def controls(self) -> Controls:
        return self.network.controls

    @property
    def baseline_power(self) -> Floats:
        """(T, s) of the storages."""
        return self.controls.baseline[:, : self.storage.count]

    @cached_property
    def import_limits(self) -> tuple[Floats, Floats]:
        """(T) the least and the most that the connection point allows."""
        slacks = self.case.slacks
        least = slacks.p_min[:, slacks.counted].sum(axis=1)
        most = slacks.p_max[:, slacks.counted].sum(axis=1)
        return least, most

    @property
    def import_range(self) -> tuple[Floats, Floats]:
        """(T) the band must have some import between these."""
        if self.baseline_import is None:
            return self.import_limits
        below, above = (0.0, 0.0) if self.rebound is None else self.rebound.most
        return self.baseline_import - below, self.baseline_import + above

    @property
    def in_rebound(self) -> Bools:
        """(T) see `formulation.rebound`."""
        return np.zeros(self.case.periods, bool) if self.rebound is None else self.rebound.periods

    def is_feasible(self, flow: Flow, allowance: float = 1.0) -> Bools:
        """Which points keep the grid's limits, the ratings and the import's range."""
        periods = flow.periods
        least, most = self.import_range
        import_miss = np.maximum(
            flow.excess[:, IMPORT_AT_MOST] - most[periods],
            flow.excess[:, IMPORT_AT_LEAST] + least[periods],
        )
        circles = self.controls.circles
        apparent = circles.p_factor[periods] * flow.x[:, circles.p]
        apparent += circles.q_factor[periods] * flow.x[:, circles.q]
        return (
            self.network.keeps_limits(flow, allowance)
            & (import_miss <= allowance * self.controls.tolerance / 4)
            & (apparent <= circles.rating * (1 + 1e-9)).all(axis=1)
        )

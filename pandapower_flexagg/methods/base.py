"""What every method has: a way to find its band, and a plan for following it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from ..algorithms.cutting_planes import CuttingPlanes
from ..algorithms.dispatch_step import Decision, Step
from ..algorithms.master import Outcome
from ..algorithms.setpoints import Target
from ..core.arrays import Floats
from ..formulation.boxes import Corners
from ..formulation.problem import Problem
from ..formulation.product import Budget
from ..formulation.storage import StorageModel
from ..network.base import Flow


def stored_as(key: str, *, optional: bool = False) -> Any:
    """A plan's array, with its name in saved files. That name must never change."""
    if optional:
        return field(default=None, kw_only=True, metadata={"key": key})
    return field(metadata={"key": key})


class ProportionalMoves(NamedTuple):
    """How far the storages may leave their baseline, in proportion to the request."""

    baseline: Floats  # (T, s) MW
    to_edge: Floats  # (2, T, s) signed MW from there to the edges' powers
    shares: Floats  # (2, T) of those moves, per unit of activation


@dataclass(frozen=True)
class Plan:
    """The dispatch policy of a band or an offer, and the energies that it passes through.

    The dispatcher asks the plan wherever results differ. These are the answers for a band.
    """

    low: Floats = stored_as("low")  # (T + 1, s) MWh, from the start on
    high: Floats = stored_as("high")

    policies: ClassVar[tuple[str, ...]] = ("greedy",)  # each is a method like `greedy`
    # Whether a forecast error moves the import, instead of being absorbed by the devices.
    passes_on_errors: ClassVar[bool] = False

    def greedy(self, step: Step) -> Decision:
        """The default policy."""
        raise NotImplementedError("Only a guaranteed band can be dispatched.")

    # --- What may be asked

    def baseline_after(self, problem: Problem, positions: list[float]) -> Floats | None:
        """(T) the import if nothing more is requested after steps at these `positions`."""
        return None

    def position(self, step: Step) -> float:
        """What the plan remembers of a setpoint."""
        return step.share_of_band

    def activation_budget(self) -> Budget:
        """How long requests may last."""
        return Budget.unlimited(len(self.low) - 1)

    def activation_left(self, positions: list[float]) -> Floats:
        """Periods of full activation that may still be asked for, downward and upward."""
        return self.activation_budget().left(positions)

    def within_budget(self, period: int, edges: Floats, baseline_import: float) -> Floats:
        """A period's (2) edges, as far as a request may go if it is the only one."""
        return edges

    def rebound_in(self, period: int) -> tuple[float, float] | None:
        """MW by which the import may lie below and above the baseline, in a period of rebound."""
        return None

    def safe_energies(self, storage: StorageModel, positions: list[float]) -> tuple[Floats, Floats]:
        """From which the rest of the band can be followed, after steps at these `positions`."""
        return self.low[len(positions)], self.high[len(positions)]

    # --- How it is met

    def safe_powers(self) -> Floats | None:
        """(2, T, s) the floors and ceilings, if the policy is the cheapest point in a range."""
        return None

    def proportional_moves(self) -> ProportionalMoves | None:
        """None if the storages are free within their range, whatever the request."""
        return None

    def power_range(self, step: Step) -> tuple[Floats, Floats]:
        """The storages' powers that end within the next energies."""
        floor = step.storage.least_power(self.low[step.period + 1] - step.kept)
        ceiling = step.storage.most_power(self.high[step.period + 1] - step.kept)
        return floor, ceiling

    def target(self, step: Step, floor: Floats, ceiling: Floats) -> Target:
        """What a dispatch must do, with the storages' powers between `floor` and `ceiling`."""
        return step.target(floor, ceiling)

    def cheapest(self, step: Step, floor: Floats, ceiling: Floats) -> Flow:
        """The cheapest way to do that."""
        flow, _ = step.cheapest(self.target(step, floor, ceiling))
        return flow

    def guess(self, step: Step) -> Floats:
        """(m) controls that come near the setpoint, without solving anything."""
        controls = step.problem.controls
        low, high = step.edge_points[:, step.period]
        x = low + step.share_of_band * (high - low)
        return x.clip(controls.lower[step.period], controls.upper[step.period])


@dataclass(frozen=True)
class Method:
    """One way to compute a band."""

    solve: Callable[[CuttingPlanes], Outcome[Any]]  # its result is a `plan`
    plan: type[Plan]
    needs_convex_storage: bool = False
    caveat: str = ""  # why its band is not guaranteed
    # Only a method with boxes can absorb a forecast error. These serve any state in them.
    corners: Callable[[Problem], Corners] | None = None

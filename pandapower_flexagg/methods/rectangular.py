"""The Rectangular model (23) and its Algorithm 2: Xie and Chen, section 4.2."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..algorithms.corner_search import search_corners
from ..algorithms.cutting_planes import CuttingPlanes
from ..algorithms.dispatch_step import Decision, Step
from ..algorithms.master import Outcome
from ..core.arrays import Bools, Floats
from ..core.notes import Kind, Note
from ..errors import shortlist
from ..formulation.boxes import (
    EITHER,
    EMPTY,
    FULL,
    Corners,
    add_power_range,
    add_soc_box,
    serve_corners,
)
from ..formulation.model import Model
from ..formulation.points import OperatingPoints
from ..formulation.problem import Problem
from ..formulation.storage import StorageModel
from ..lp.program import Solution
from ..lp.solver import OutOfTimeError
from .base import Method, Plan, stored_as


@dataclass(frozen=True)
class BoxPlan(Plan):
    """Every charge within a period's box is safe."""

    floor: Floats = stored_as("floor")  # (T, s) MW; see `formulation.boxes`
    ceiling: Floats = stored_as("ceiling")

    @classmethod
    def of(cls, storage: StorageModel, low: Floats, high: Floats) -> BoxPlan:
        """The widest boxes that ask no more of the storages' powers than these (T, s) ones."""
        floor, ceiling = storage.power_limits(low, high)
        widest_low, widest_high = storage.widest_boxes(floor, ceiling)
        return cls(low=widest_low, high=widest_high, floor=floor, ceiling=ceiling)

    def safe_powers(self) -> Floats:
        return np.array([self.floor, self.ceiling])

    def greedy(self, step: Step) -> Decision:
        """Algorithm 2: the cheapest powers (26) that end inside the next box (26c)."""
        floor, ceiling = self.power_range(step)
        flow = self.cheapest(step, floor, ceiling)
        return step.decision(flow, self.high[step.period + 1])


def formulate(corners: Corners, model: Model) -> Callable[[Solution], BoxPlan]:
    """The model's vertex form (24), for some corners of each box. It restates (21) and (22)."""
    points = OperatingPoints(model, corners.period, corners.side)  # one per corner and edge
    powers = add_power_range(model, points, corners)
    forced_to, _, _ = serve_corners(model, points, corners, powers)  # (22b): into the next box
    points.add_grid_constraints(forced_to)  # (22a): each point lies in C_t
    low, high = add_soc_box(model, powers)  # (21b), (22c), (22d)
    model.add_le([(1.0, low), (-1.0, high)])  # (21c)
    return lambda solution: BoxPlan.of(model.storage, solution[low], solution[high])


def solve(engine: CuttingPlanes) -> Outcome[BoxPlan]:
    """Choose the corners for (24): two where they suffice, or all of a single storage's.

    Otherwise `generate_corners` finds them, as in the paper. Under AC and in large cases, where
    that search proves nothing or takes too long, our guard constraints stand for all corners.
    """
    problem = engine.problem
    two_corners = Corners.everywhere(problem, EMPTY, FULL)
    guarded = partial(formulate, Corners.everywhere(problem, EITHER, EITHER))
    if problem.network.nested:  # all empty and all full are then the worst corners
        return engine.solve(partial(formulate, two_corners))
    if problem.storage.count <= 1:
        return engine.solve(partial(formulate, two_corners.listed()))
    if not _worth_searching(engine):
        outcome = engine.solve(guarded)
        congested = engine.separator.cuts.congested(problem.case.periods).any()
        return outcome.noting(Note(Kind.GUARDED)) if congested else outcome
    # The search's bands miss corners until it ends, so a time limit needs a safe one beforehand.
    fallback = engine.solve(guarded) if np.isfinite(engine.solver.time_limit_s) else None
    try:
        return generate_corners(engine, two_corners)
    except OutOfTimeError:
        if fallback is None:
            raise
        return fallback.noting(Note(Kind.OUT_OF_TIME))


def _worth_searching(engine: CuttingPlanes) -> bool:
    """Whether a search for corners can prove something, and in good time."""
    problem = engine.problem
    tuning = engine.tuning
    periods = problem.case.periods
    network = problem.network
    has_few_states = problem.storage.count * periods <= tuning.most_searched_states
    has_few_reactive = len(problem.controls.reactive) * periods <= tuning.most_searched_reactive
    return network.convex and has_few_states and (network.linear or has_few_reactive)


def generate_corners(engine: CuttingPlanes, corners: Corners) -> Outcome[BoxPlan]:
    """Column-and-constraint generation: add the corners from which the band cannot be followed.

    Where the search gives no answer, all corners are listed, or guarded if they are too many.
    """
    problem = engine.problem
    done = np.zeros((problem.case.periods, 2), bool)
    rounds = 0
    while True:
        rounds += 1
        outcome = engine.solve(partial(formulate, corners))
        plan = outcome.result
        failing, unproven = search_corners(
            engine, outcome.edges, floor=plan.floor, ceiling=plan.ceiling, known=corners, done=done
        )
        if not len(failing) and not unproven.any():
            break
        if rounds > engine.tuning.most_corner_rounds:
            unproven[failing.period, failing.side] = True
        corners = _with_all_corners(engine, corners + failing, unproven)
        done |= unproven

    guarded_periods = np.unique(corners.period[corners.pattern[:, 0] == EITHER])
    if not len(guarded_periods):
        return outcome
    times = shortlist(problem.case.index[guarded_periods], 3)
    return outcome.noting(Note(Kind.GUARDED, f" in period {times}"))


def _with_all_corners(engine: CuttingPlanes, corners: Corners, where: Bools) -> Corners:
    """At these (T, 2) periods and edges every corner is served: listed if few, else guarded."""
    problem = engine.problem
    tuning = engine.tuning
    storages = problem.storage.count
    kept = corners[~where[corners.period, corners.side]]
    guarded = Corners.everywhere(problem, EITHER, EITHER)
    guarded = guarded[where[guarded.period, guarded.side]]
    entries_if_listed = (len(corners) + len(guarded) * 2**storages) * problem.controls.count
    if storages <= tuning.most_listed_storages and entries_if_listed <= tuning.most_corner_entries:
        return kept + guarded.listed()
    return kept + guarded


def sufficient_corners(problem: Problem) -> Corners:
    """One point per period and edge, which together serve every state in the boxes."""
    if problem.network.nested:
        return Corners.everywhere(problem, EMPTY, FULL)
    return Corners.everywhere(problem, EITHER, EITHER)


METHOD = Method(solve, BoxPlan, corners=sufficient_corners)

"""Solve, ask the network model, add what was missing, and solve again."""

from __future__ import annotations

import logging
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..errors import SolverError
from ..network.limits import IMPORT_AT_LEAST, IMPORT_AT_MOST
from ..reading.case import Floats
from .cuts import LOW, Probes
from .objectives import Edges, Objective
from .program import Program, Solution
from .setting import Setting
from .solver import OutOfTime

logger = logging.getLogger(__name__)

MOST_BINARIES = 100
_MOST_ROUNDS = 100  # between two extensions of a formulation
_USUAL_CLOSING_ROUNDS = 4


class NoSolution(Exception):
    """A program is infeasible; `explanation` finds out why."""


class Formulation(Protocol):
    """A method's constraints on the band."""

    def build(self, program: Program, edges: Edges) -> None: ...

    def probes(self, solution: Solution) -> Probes: ...


@dataclass
class Outcome:
    """A solved formulation."""

    p_min: Floats
    p_max: Floats
    solution: Solution
    probes: Probes
    doubts: list[str] = field(default_factory=list)  # why the value is not proven optimal
    plan: dict[str, Floats] = field(default_factory=dict)


def settle(
    setting: Setting,
    objective: Objective,
    formulation: Formulation,
    *,
    extend: Callable[[Outcome], bool] = lambda outcome: False,
    upper_bound: bool = False,
    prove_signs: bool = True,
) -> Outcome:
    """Run rounds until the network model confirms a solution.

    `extend` may then add to the formulation, and says whether it did. An `upper_bound` needs no
    confirmation, because every round's program is a relaxation; it is never narrowed.
    """
    network, cuts, storage = setting.network, setting.cuts, setting.storage
    signs = _Signs(setting, objective, formulation)
    prove_signs &= not upper_bound
    rounds, cut_short = 0, False
    while (rounds := rounds + 1) <= _MOST_ROUNDS:
        edges, solution = _solve(setting, objective, formulation)
        if solution is None:
            raise NoSolution
        probes = formulation.probes(solution)
        free_rounds = _free_rounds(setting, solution)
        polishing = rounds < free_rounds
        closing = not (polishing or upper_bound or network.linear)
        finding = cuts.refine(probes, closing=closing)
        p_min, p_max = solution[edges.p_min], solution[edges.p_max]
        inexact = objective.refine(p_min, p_max) and rounds < free_rounds + 8
        flipped = not upper_bound and storage.follow_signs(solution)
        band = (
            (p_min, p_max) if upper_bound else _delivered(setting, objective, probes, p_min, p_max)
        )
        broken = finding.broken or not probes.flow.solved.all()
        logger.debug(
            "round %d: value %.6g, %d rows, broken=%s loose=%s ordered=%s",
            *(rounds, objective.value(p_min, p_max), len(cuts.period)),
            *(broken, finding.loose, band is not None),
        )
        if upper_bound and not network.linear and not polishing:
            broken = False
        if broken or band is None:
            if not finding.changed:
                raise SolverError(_unconfirmed(probes))
            cut_short |= closing
            continue
        if inexact or (polishing and (finding.loose or flipped)):
            continue
        outcome = Outcome(*band, solution, probes)
        if extend(outcome) or (prove_signs and signs.improve(solution)):
            rounds, cut_short = 0, False
            cuts.clear_margins()
            continue
        if not network.convex:
            outcome.doubts.append("The AC power flow is not convex, so a wider band may exist.")
        elif not network.linear and (cut_short or finding.loose or setting.large):
            outcome.doubts.append("The cone was approximated to a fixed effort.")
        if cut_short and rounds > free_rounds + _USUAL_CLOSING_ROUNDS:
            outcome.doubts.append(
                "The rounds did not settle, so the band was narrowed until the power flow "
                "confirmed it."
            )
        if prove_signs and not signs.proven and network.convex:
            outcome.doubts.append(
                "Which storages charge and which discharge was chosen by iteration, which is "
                "safe but not proven best."
            )
        return outcome
    raise SolverError(
        f"The power flow confirmed no band within {_MOST_ROUNDS} rounds. Narrow the limits of "
        'the largest devices, or try method="envelope".'
    )


def _free_rounds(setting: Setting, solution: Solution) -> int:
    """How many rounds may go into a better optimum, before all go into confirming one."""
    if setting.large:
        return 2
    return 30 if setting.network.convex and len(solution.values) < 10_000 else 6


def _solve(
    setting: Setting, objective: Objective, formulation: Formulation
) -> tuple[Edges, Solution | None]:
    program = setting.program()
    edges = setting.edges(program)
    formulation.build(program, edges)
    objective.add(program, edges)
    solution = setting.solver.solve(program)
    setting.on_round()
    return edges, solution


def _delivered(
    setting: Setting, objective: Objective, probes: Probes, p_min: Floats, p_max: Floats
) -> tuple[Floats, Floats] | None:
    """The edges that the probes really reach, or None if they cross or miss the baseline."""
    flow, low = probes.flow, probes.side == LOW
    if objective.wider_is_better:
        p_min, p_max = setting.least_import, setting.most_import
    p_min, p_max = p_min.copy(), p_max.copy()
    np.maximum.at(p_min, flow.periods[low], flow.excess[low, IMPORT_AT_MOST])
    np.minimum.at(p_max, flow.periods[~low], -flow.excess[~low, IMPORT_AT_LEAST])
    inside = (p_min + p_max) / 2 if setting.baseline is None else setting.baseline
    if (np.maximum(p_min - inside, inside - p_max) > setting.controls.tolerance).any():
        return None
    return np.minimum(p_min, inside), np.maximum(p_max, inside)


def _unconfirmed(probes: Probes) -> str:
    if not probes.flow.solved.all():
        return (
            "The power flow has no solution at the best operating point, and no limit rules that "
            "point out. Give the buses a realistic min_vm_pu, or narrow the devices' limits."
        )
    return (
        "The solver's answer is too inaccurate for the network model to confirm it. Leave out "
        "`solver`, or choose another one."
    )


class _Signs:
    """Lets binaries choose the general storage model's lines, where there are few."""

    def __init__(self, setting: Setting, objective: Objective, formulation: Formulation) -> None:
        self._setting, self._objective, self._formulation = setting, objective, formulation
        count = int(setting.storage.open_signs.sum())
        self._possible = (
            0 < count <= MOST_BINARIES
            and setting.network.convex
            and objective.wider_is_better
            and not setting.large
        )
        self.proven = count == 0
        self._bound, self._tries = -np.inf, 0

    def improve(self, solution: Solution) -> bool:
        setting, storage = self._setting, self._setting.storage
        noise = 3e-6 * max(abs(solution.objective), setting.controls.scale)
        if not self._possible or solution.objective <= self._bound + noise:
            return False
        self.proven, self._tries = False, self._tries + 1
        if self._tries > 5:
            return False
        storage.treatment = "binaries"
        try:
            best = _solve(setting, self._objective, copy(self._formulation))[1]
        except OutOfTime:
            raise
        except SolverError:  # out of effort; the band stands, and is reported as not exact
            best = None
        finally:
            storage.treatment = "lines"
        if best is None:
            return False
        self._bound, self.proven = best.objective, best.proven
        if best.objective >= solution.objective - noise:
            return False
        storage.follow_signs(best)
        return True

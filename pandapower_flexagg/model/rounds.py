"""Solve, ask the network model, add what was missing, and solve again."""

from __future__ import annotations

import logging
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np

from ..errors import SolverError
from ..network.limits import IMPORT_AT_LEAST, IMPORT_AT_MOST
from ..reading.case import Floats
from .cuts import LOW, Probes
from .objectives import Edges, Objective
from .program import Program, Solution, Style
from .setting import Setting
from .solver import OutOfTime

logger = logging.getLogger(__name__)

MOST_BINARIES = 48
_MOST_ROUNDS = 100  # between two extensions of a formulation
_USUAL_CLOSING_ROUNDS, _OBJECTIVE_ROUNDS = 5, 8
_PATIENCE = 20  # closing rounds, until reactive power is no longer used against losses
_STALLED = 1e-7  # relative change of the value in a round

_NOT_CONVEX = "The AC power flow is not convex, so a wider band may exist."
_FIXED_EFFORT = "The grid's limits were approximated from the safe side, to a fixed effort."
_NARROWED = "The rounds did not settle, so the band was narrowed until the power flow confirmed it."
_REACTIVE_SPARED = "The rounds did not settle until reactive power was kept for grid limits alone."
_ITERATED = (
    "When lossy storages charge or discharge was chosen by iteration: safe, not proven best."
)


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
    signs: Literal["proven", "iterated", "fixed"] = "proven",
) -> Outcome:
    """Run rounds until the network model confirms a solution.

    `extend` may then add to the formulation, and says whether it did. An `upper_bound` needs no
    confirmation, because every round's program is a relaxation; it is never narrowed. `signs` is
    how far to go in choosing the general storage model's lines.
    """
    cuts, signs = setting.cuts, "fixed" if upper_bound else signs
    binaries = _Signs(setting, objective, formulation)
    rounds, cut_short, value = 0, False, np.nan
    while (rounds := rounds + 1) <= _MOST_ROUNDS:
        edges, solution = solve_once(setting, objective, formulation)
        if solution is None:
            raise NoSolution
        probes, band = formulation.probes(solution), (solution[edges.p_min], solution[edges.p_max])
        overtime = rounds - _free_rounds(setting, solution)
        closing = overtime >= 0 and not (upper_bound or setting.exact_rows)
        finding = cuts.refine(probes, closing=closing)
        inexact = objective.refine(*band) and overtime < _OBJECTIVE_ROUNDS
        guessing = setting.storage.treatment == "guess"
        flipped = signs != "fixed" and setting.storage.follow_signs(solution)
        # Among equally good solutions, signs can go on flipping for nothing.
        before, value = value, objective.value(*band)
        flipped &= not abs(value - before) <= _STALLED * abs(value)
        delivered = band if upper_bound else _delivered(setting, objective, probes, *band)
        broken = finding.broken or not probes.flow.solved.all()
        logger.debug("round %d: value %.6g, %s", rounds, value, finding)
        if guessing:
            rounds = 0
            continue
        if upper_bound and overtime >= 0 and not setting.exact_rows:
            broken = False
        if broken or delivered is None:
            if not finding.changed:
                raise SolverError(_unconfirmed(probes))
            cut_short |= closing
            stuck = overtime >= _PATIENCE and setting.has_reactive_losses
            if stuck and cuts.weighs_reactive_losses:
                cuts.ignore_reactive_losses()
                rounds, cut_short = 0, False
            continue
        if inexact or (overtime < 0 and (finding.loose or flipped)):
            continue
        outcome = Outcome(*delivered, solution, probes)
        if extend(outcome) or (signs == "proven" and binaries.improve(solution)):
            rounds, cut_short = 0, False
            cuts.clear_margins()
            continue
        doubts = {
            _NOT_CONVEX: not setting.network.convex,
            _FIXED_EFFORT: setting.network.convex
            and not setting.exact_rows
            and (cut_short or finding.loose or setting.large),
            _NARROWED: cut_short and overtime > _USUAL_CLOSING_ROUNDS,
            _REACTIVE_SPARED: setting.ignores_reactive_losses and not setting.large,
            _ITERATED: signs == "proven" and not binaries.proven and setting.network.convex,
        }
        outcome.doubts = [text for text, applies in doubts.items() if applies]
        return outcome
    raise SolverError(
        f"The power flow confirmed no band within {_MOST_ROUNDS} rounds. Narrow the limits of "
        'the largest devices, or try method="envelope".'
    )


def _free_rounds(setting: Setting, solution: Solution) -> int:
    """How many rounds may go into a better optimum, before all go into confirming one."""
    if setting.large:
        return 1 if setting.heavy and not setting.exact_rows else 2
    size = len(solution.values)
    if setting.network.convex:
        return 40 if size < 2_000 else 15 if size < 10_000 else 8
    return 20 if size < 1_000 else 8 if size < 10_000 else 4


def solve_once(
    setting: Setting, objective: Objective, formulation: Formulation
) -> tuple[Edges, Solution | None]:
    edges, program = assemble(setting, objective, formulation, "interior")
    solution = setting.solver.solve(program)
    setting.on_round()
    return edges, solution


def assemble(
    setting: Setting, objective: Objective, formulation: Formulation, style: Style
) -> tuple[Edges, Program]:
    program = setting.program()
    program.style = style
    edges = setting.edges(program)
    formulation.build(program, edges)
    objective.add(program, edges)
    if program.style == "interior" and setting.suits_simplex(program):
        program.style = "simplex"
    return edges, program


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
    if (np.maximum(p_min - inside, inside - p_max) > setting.leeway).any():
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
            best = solve_once(setting, self._objective, copy(self._formulation))[1]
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

"""What lifting one limit a little does to a program's rows and bounds."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Floats, Ints
from ..core.case import Case, Element, Grid
from ..formulation.cuts import AGAINST_COLLAPSE
from ..formulation.model import Approximation, Model, Variables
from ..formulation.points import OperatingPoints
from ..formulation.problem import Problem, Terms
from ..lp.program import ABSENT, Matrices
from ..network.base import Network
from .misses import connection_point

SHARE = 0.01  # of a limit, by which it is lifted
VOLTAGE_PU = 0.001  # the same for a voltage
OF_THE_GRID = ("max_loading_percent", "min_vm_pu", "max_vm_pu")  # see `with_lifted`
_PROBE = 1e-5  # of an excess, to find what it is in the limit's own unit

Build = Callable[[Problem, Approximation], Model]


class Limit(NamedTuple):
    """One cell of the net's tables, in the intact grid or after an outage."""

    element: Element
    quantity: str
    outage: str = ""


@dataclass(frozen=True)
class Lifts:
    """Each limit's lift, as how much it loosens the rows, the lower bounds and the upper bounds."""

    limits: list[Limit]
    loosened: sp.csr_array  # (limits, rows + 2 * variables)

    def __add__(self, other: Lifts) -> Lifts:
        both = sp.csr_array(sp.vstack([self.loosened, other.loosened], format="csr"))
        return Lifts(self.limits + other.limits, both)

    def applied(self, program: Matrices, chosen: Ints) -> Matrices:
        """The program with these limits lifted."""
        change = self.loosened[chosen].sum(axis=0)
        rows, lower, upper = np.split(change, np.cumsum([len(program.bound), len(program.cost)]))
        return replace(
            program,
            bound=program.bound + rows,
            lower=program.lower - lower,
            upper=program.upper + upper,
        )


def with_lifted(case: Case, limit: Limit) -> Case:
    """The case with one voltage or loading limit lifted."""
    if not limit.outage:
        return replace(case, grid=_lifted_grid(case.grid, limit))
    outages = [
        replace(each, grid=_lifted_grid(each.grid, limit))
        if str(each.element) == limit.outage
        else each
        for each in case.outages
    ]
    return replace(case, outages=tuple(outages))


def _lifted_grid(grid: Grid, limit: Limit) -> Grid:
    if limit.quantity == "max_loading_percent":
        factor = 1 + SHARE * np.array([branch == limit.element for branch in grid.branches])
        return replace(
            grid,
            rating_from=factor * grid.rating_from,
            rating_to=factor * grid.rating_to,
            max_loading_percent=factor * grid.max_loading_percent,
        )
    lift = VOLTAGE_PU * np.array([bus == limit.element for bus in grid.buses])
    if limit.quantity == "max_vm_pu":
        return replace(grid, vm_max=grid.vm_max + lift)
    return replace(grid, vm_min=grid.vm_min - lift)


def grid_limit(network: Network, row: int) -> Limit:
    """The one behind a row of the network's limits. A branch has a row for each of its ends."""
    limits = network.limits
    return Limit(limits.elements[row], str(limits.name[row]), str(limits.outage[row]))


def excess_of_lift(network: Network, period: Ints, limit: Ints) -> Floats:
    """By how much lifting each of these limits lowers its excess."""
    at_limit = network.reading(period, limit, np.zeros(len(limit)))
    per_excess = (network.reading(period, limit, np.full(len(limit), _PROBE)) - at_limit) / _PROBE
    lift = np.where(network.limits.is_voltage[limit], VOLTAGE_PU, SHARE * np.abs(at_limit))
    return lift / np.abs(per_excess)


def cut_rows(model: Model) -> tuple[Ints, Ints, Floats]:
    """The edges' rows for grid limits: their places in `rows`, their limits, their lifts in MW."""
    points = edge_points_of(model)
    cuts = model.approximation.cuts
    limit = cuts.limit[points.row_cut]
    places = np.flatnonzero(points.row_of_grid & (limit != AGAINST_COLLAPSE))
    lift = excess_of_lift(model.network, cuts.period[points.row_cut[places]], limit[places])
    return places, limit[places], lift / points.row_size[places]


def edge_points_of(model: Model) -> OperatingPoints:
    points = model.main_points
    assert isinstance(points, OperatingPoints)
    return points


def of_grid(model: Model, program: Matrices) -> Lifts:
    """Of each limit that has a cut."""
    places, limit, lift = cut_rows(model)
    numbers: dict[Limit, int] = {}
    owner = [numbers.setdefault(grid_limit(model.network, row), len(numbers)) for row in limit]
    rows = edge_points_of(model).rows[places]
    return Lifts(list(numbers), _matrix(program, len(numbers), np.array(owner, int), rows, lift))


def of_connection(model: Model, program: Matrices) -> Lifts:
    """Of the least and the most import, if one slack has them."""
    case = model.case
    element = connection_point(case)
    limits = np.array(model.problem.import_limits)
    is_limited = np.isfinite(limits) & (case.slacks.counted.sum() == 1)
    side, period = np.nonzero(is_limited)
    columns = len(program.bound) + side * len(program.cost) + model.band.at(period, side)
    loosened = _matrix(program, 2, side, columns, SHARE * np.abs(limits[is_limited]))
    return Lifts([Limit(element, "min_p_mw"), Limit(element, "max_p_mw")], loosened)


def of_storages(model: Model, program: Matrices, x: Floats, terms: Terms, build: Build) -> Lifts:
    """Of each storage's capacity and powers, around the solution `x`.

    A larger capacity keeps the states of charge in percent, as it does in the net's table.
    """
    owner = _owners(model, program)
    lifts = Lifts([], sp.csr_array((0, len(owner))))
    for quantity in ("max_e_mwh", "min_p_mw", "max_p_mw"):
        lifted = build(*_with_all_lifted(model, terms, quantity)).matrices()
        # The initial energies are fixed variables, whose change counts in their rows.
        is_given = (program.lower == program.upper) & (owner[-len(x) :] == ABSENT)
        moved = np.where(is_given, lifted.lower, x)
        rows = (lifted.bound - lifted.rows @ moved) - (program.bound - program.rows @ x)
        with np.errstate(invalid="ignore"):  # where there is no bound
            lower = np.nan_to_num(program.lower - lifted.lower)
            upper = np.nan_to_num(lifted.upper - program.upper)
        change = np.r_[rows, lower, upper]
        places = np.flatnonzero((owner != ABSENT) & (np.abs(change) > 1e-12 * model.unit))
        loosened = _matrix(program, model.storage.count, owner[places], places, change[places])
        lifts += Lifts([Limit(each, quantity) for each in model.case.storage_elements], loosened)
    return lifts


def _with_all_lifted(model: Model, terms: Terms, quantity: str) -> tuple[Problem, Approximation]:
    case = model.case
    controls = copy.copy(model.problem.controls)
    approximation = model.approximation
    is_storage = np.arange(controls.count) < controls.storages
    if quantity == "max_e_mwh":
        storages = case.storages
        larger = replace(
            storages,
            capacity=(1 + SHARE) * storages.capacity,
            e_start=(1 + SHARE) * storages.e_start,
            most=(1 + SHARE) * storages.most,
        )
        case = replace(case, storages=larger)
        if terms.final_energy is not None:
            terms = replace(terms, final_energy=(1 + SHARE) * terms.final_energy)
    else:
        end, outward = ("lower", -1.0) if quantity == "min_p_mw" else ("upper", 1.0)
        limit = getattr(controls, end)
        lift = outward * SHARE * np.abs(limit) * is_storage * (controls.upper > controls.lower)
        bounds = getattr(approximation, end)
        # Points that are fixed or narrowed stay so.
        is_free = (bounds == limit[:, None]) & (approximation.upper > approximation.lower)
        setattr(controls, end, limit + lift)
        changes = {end: bounds + lift[:, None] * is_free}
        approximation = replace(approximation, **changes)
    return replace(model.problem, storage=terms.storage(case, controls)), approximation


def _owners(model: Model, program: Matrices) -> Ints:
    """(rows + 2 * variables) the storage that each row and bound belongs to, or ABSENT."""
    marked = model.storage_variables().variables
    _, storage = np.nonzero(marked != ABSENT)
    of_variable = np.full(len(program.cost), ABSENT)
    of_variable[marked[marked != ABSENT]] = storage
    of_row = _largest_per_row(program, of_variable)
    of_row[edge_points_of(model).rows] = ABSENT
    return np.r_[of_row, of_variable, of_variable]


def periods_of(model: Model, program: Matrices) -> Ints:
    """(rows + 2 * variables) the period that each row and bound belongs to, or ABSENT."""
    points = edge_points_of(model)
    periods = np.arange(model.case.periods)
    # The last place takes what is written for absent variables.
    of_variable = np.full(len(program.cost) + 1, ABSENT)
    of_variable[points.decisions] = points.period[:, None]
    of_variable[np.stack(model.band)] = periods
    if Variables.ENERGIES in model.named:
        of_variable[model.named[Variables.ENERGIES]] = periods[:, None]
    of_variable = of_variable[:-1]
    return np.r_[_largest_per_row(program, of_variable), of_variable, of_variable]


def _largest_per_row(program: Matrices, of_variable: Ints) -> Ints:
    entries = program.rows.tocoo()
    largest = np.full(len(program.bound), ABSENT)
    np.maximum.at(largest, entries.row, of_variable[entries.col])
    return largest


def _matrix(program: Matrices, count: int, limit: Ints, place: Ints, lift: Floats) -> sp.csr_array:
    shape = (count, len(program.bound) + 2 * len(program.cost))
    return sp.csr_array((lift, (limit, place)), shape=shape)

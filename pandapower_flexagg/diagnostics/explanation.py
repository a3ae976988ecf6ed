"""Why there is no band: the cause first, then the limits that are missed, then a cure."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..algorithms.least_violation import NoTrajectoryError
from ..core.arrays import Bools, Floats
from ..core.case import Case, Element
from ..core.notes import Subject
from ..errors import Advice, Command, Cure, InfeasibleError, Keyword, Message, shortlist
from ..formulation.problem import Problem
from ..network.base import Flow, Network
from ..network.limits import FIRST_GRID_LIMIT
from .needs import obstacles

_MOST_LINES = 8
_CURES = {
    "baseline": "Choose a baseline that the devices can reach.",
    "forecast_error": Message(
        "Lower ", Keyword("forecast_error"), ", or add devices that can absorb it in these periods."
    ),
    "final_soc_percent": Message(
        "Lower ", Keyword("final_soc_percent"), ", or let the storages charge more."
    ),
    "storage": "Give these storages more room or another soc_percent to start from.",
    "need": "Lower the need, allow more time or power for it, or relax what is in the way.",
    "grid": "Relax or reinforce these limits, or make more devices near them controllable.",
}
_WITHOUT_BASELINE = Message(
    "Without ", Keyword("baseline", "`{}`"), " there is a band, as the devices may then leave it."
)

_Miss = tuple[int, Element, str, float, float]  # step, element, quantity, value, limit
_Remarks = dict[int, tuple[str, str]]  # by storage: its name, and what is in the way


class BaselineOutOfReachError(InfeasibleError):
    """There is a band, but none that contains the baseline."""


def explain(failure: NoTrajectoryError, schedule: Flow | None, subject: Subject) -> InfeasibleError:
    """`schedule` is the flow of the baseline, if that is the schedule's import."""
    error = _explanation(failure, schedule, subject)
    if failure.problem.baseline_import is None:
        return error
    return BaselineOutOfReachError(error.args[0], error.violations)


def _explanation(
    failure: NoTrajectoryError, schedule: Flow | None, subject: Subject
) -> InfeasibleError:
    wanted = "safe schedule" if subject is Subject.SCHEDULE else "band"
    problem = failure.problem
    points = failure.nearest.points
    certain = not problem.case.forecasts.uncertain
    if certain and schedule is not None and (misses := _grid_misses(problem.network, schedule)):
        heading = (
            "No band contains the baseline: the schedule itself breaks the grid's limits, and no "
            "other dispatch of the same import was found that keeps them all."
        )
        table = _table(problem, misses)
        return _error(
            heading,
            table,
            [
                _WITHOUT_BASELINE,
                Message(
                    "Or take a safe one from ",
                    Command("schedule"),
                    ", as ",
                    Command("offer"),
                    " does.",
                ),
            ],
        )
    table = _table(problem, _grid_misses(problem.network, points.flow) + _other_misses(failure))
    kinds = np.where(table.table == "storage", "storage", "grid").astype(object)
    remarks, needy = _unmet_needs(problem, table, points.flow)
    kinds[needy] = "need"
    kinds = np.where(table.quantity.isin(list(_CURES)), table.quantity, kinds)
    cures = [cure for kind, cure in _CURES.items() if kind in kinds]
    if problem.case.forecasts.uncertain and not table.empty:
        times = shortlist(problem.case.index[np.unique(table.step)], 6)
        cause = "absorb" if problem.network.firm_import else "keep the limits under"
        heading = Message(
            f"No {wanted} exists: the devices cannot {cause} ",
            Keyword("forecast_error"),
            f" in period {times}.",
        )
        return _error(Message(heading, " Even at best:"), table, cures, remarks)
    if problem.baseline_import is not None:
        return _error(
            "No band contains the baseline. Even at best:", table, [*cures, _WITHOUT_BASELINE]
        )
    if remarks:
        heading = f"No {wanted} exists that gives every storage the energy it needs. Even at best:"
        return _error(heading, table, cures, remarks)
    cause, cure = _voltage_cause(problem, table, points.flow)
    return _error(
        f"No {wanted} exists{cause}. Even at best:", table, [cure, *cures] if cure else cures
    )


def _unmet_needs(problem: Problem, table: pd.DataFrame, flow: Flow) -> tuple[_Remarks, Bools]:
    """What to say of the storages that lack energy which they need, and their rows in the table."""
    storages = problem.case.storages
    remarks = _Remarks()
    place = pd.Index([each.row for each in problem.case.storage_elements]).get_indexer(
        table.element
    )
    needy = (
        (table.quantity == "min_e_mwh") & np.append(storages.has_demand, False)[place]
    ).to_numpy()
    for i, (_, row) in list(zip(place[needy], table[needy].iterrows(), strict=True))[:_MOST_LINES]:
        name = f" ({storages.names[i]})" if storages.names[i] else ""
        remarks[row.element] = name, f"; in the way: {obstacles(problem, flow, i, row.step)}"
    return remarks, needy


def unsafe_baseline(problem: Problem, flow: Flow, cure: str) -> InfeasibleError:
    """For an offer whose plan, with this flow, breaks a limit."""
    imported = flow.values[:, problem.network.layout.imported]
    energies = problem.storage.energies(problem.baseline_power)[1:]
    misses = _grid_misses(problem.network, flow) + _import_misses(problem, imported, imported)
    misses += _energy_misses(problem, energies, energies)
    heading = "No offer exists around this baseline, as it is not safe itself:"
    return _error(heading, _table(problem, misses), [cure])


def require_baseline_within_limits(problem: Problem) -> None:
    if problem.baseline_import is not None and (
        misses := _import_misses(problem, problem.baseline_import, problem.baseline_import)
    ):
        heading = "No band contains the baseline, which lies outside the connection point's limits:"
        raise _error(
            heading,
            _table(problem, misses),
            [Message("Widen those, or leave out ", Keyword("baseline", "`{}`"), ".")],
        )


def _voltage_cause(problem: Problem, table: pd.DataFrame, flow: Flow) -> tuple[str, str]:
    """Taps and voltage setpoints stay as they are, and that is the usual reason for such misses."""
    case = problem.case
    network = problem.network
    voltages = table[table.quantity.str.endswith("vm_pu")]
    if not network.has_voltages or table.table.eq("storage").all():
        return "", ""
    held: dict[Element, list[Element]] = {}
    for sources in (case.slacks, case.regulators):
        for element, node in zip(sources.elements, sources.node, strict=True):
            held.setdefault(case.grid.buses[node], []).append(element)
    buses = dict.fromkeys(map(Element, voltages.table, voltages.element))
    if holders := [element for bus in buses for element in held.get(bus, [])]:
        return (
            f": the voltage setpoint vm_pu of {shortlist(holders)} lies outside its bus's limits",
            "Set vm_pu within them, or widen them.",
        )
    if len(voltages) and case.taps is not None and case.taps.control is not None:
        return (
            " for every voltage that the tap controllers accept, as far as their taps reach",
            "Move or narrow their deadband.",
        )
    if case.unmodelled_taps and len(voltages):
        return (
            f" at the present tap_pos of {shortlist(case.unmodelled_taps)}, whose tap controller "
            "is not run",
            "Call pp.runpp(net, run_control=True) first, so that tap_pos is where the controller "
            "puts it.",
        )
    if gens := [element for element in case.regulators.elements if element.table == "gen"]:
        return (
            f" at the voltage setpoints vm_pu of {shortlist(gens)}, which stay fixed",
            "If runopp solves this net, copy the voltages that it finds into gen.vm_pu and "
            "ext_grid.vm_pu.",
        )
    shift = (voltages.limit - voltages.value).to_numpy()
    if len(shift) and shift.min() * shift.max() > 0:
        opposite = network.limits.name == ("min_vm_pu" if shift[0] < 0 else "max_vm_pu")
        if np.abs(shift).max() < -flow.excess[:, opposite].max(initial=-np.inf):
            return (
                f" at the voltage setpoint vm_pu of {shortlist(case.slacks.elements)}",
                f"{'Lower' if shift[0] < 0 else 'Raise'} it, or move a tap, by a little more "
                f"than {np.abs(shift).max():.2g} pu.",
            )
    return "", ""


def _grid_misses(network: Network, flow: Flow) -> list[_Miss]:
    limits = network.limits
    worst = np.full(network.limits.bound.shape, -np.inf)
    np.maximum.at(worst[:, FIRST_GRID_LIMIT:], flow.periods, flow.excess[:, FIRST_GRID_LIMIT:])
    step, limit = np.nonzero(worst > network.tolerance)
    values = network.reading(step, limit, worst[step, limit])
    return [
        (t, limits.elements[i], limits.name[i], value, limits.setting[t, i])
        for t, i, value in zip(step.tolist(), limit.tolist(), values, strict=True)
    ]


def _beyond(
    problem: Problem, element: Element, name: str, sign: float, value: Floats, limit: Floats
) -> list[_Miss]:
    missed = np.flatnonzero(sign * (value - limit) > problem.controls.tolerance / 10).tolist()
    return [(t, element, name, value[t], limit[t]) for t in missed]


def _connection(case: Case) -> Element:
    return case.slacks.elements[int(np.argmax(case.slacks.counted))]


def _import_misses(problem: Problem, least: Floats, most: Floats) -> list[_Miss]:
    element = _connection(problem.case)
    limits = problem.import_limits
    above = _beyond(problem, element, "max_p_mw", 1.0, least, limits[1])
    return above + _beyond(problem, element, "min_p_mw", -1.0, most, limits[0])


def _other_misses(failure: NoTrajectoryError) -> list[_Miss]:
    problem = failure.problem
    points = failure.nearest.points
    energies = failure.nearest.result
    least, most = points.reached_edges(problem.case.periods)
    misses = _import_misses(problem, least, most)
    if problem.baseline_import is not None:
        room = problem.controls.tolerance
        element = _connection(problem.case)
        for sign, value in ((1.0, least), (-1.0, most)):
            of_edge = _beyond(problem, element, "baseline", sign, value, problem.baseline_import)
            misses += [miss for miss in of_edge if abs(miss[3] - miss[4]) > room]
    elif problem.network.firm_import:
        crossed = least - most - problem.controls.tolerance
        misses += _beyond(
            problem, _connection(problem.case), "forecast_error", 1.0, crossed, 0 * least
        )
    return misses + _energy_misses(problem, energies.low, energies.high)


def _energy_misses(problem: Problem, low: Floats, high: Floats) -> list[_Miss]:
    storage = problem.storage
    misses = []
    low, high, least, most = (
        each - storage.drained[1:] for each in (low, high, storage.least[1:], storage.most[1:])
    )
    for i, element in enumerate(problem.case.storage_elements):
        misses += _beyond(problem, element, "max_e_mwh", 1.0, high[:, i], most[:, i])
        short = _beyond(problem, element, "", -1.0, low[:, i], least[:, i])
        if problem.case.storages.has_demand[i]:  # what it lacks once, it may lack ever after
            short = [miss for miss in short if miss[4] - miss[3] > 1e-4 * storage.capacity[i]][:1]
        for t, *_, limit in short:
            wish = storage.least[t + 1, i] > storage.required[t + 1, i]
            misses.append(
                (t, element, "final_soc_percent" if wish else "min_e_mwh", low[t, i], limit)
            )
    return misses


def _table(problem: Problem, misses: list[_Miss]) -> pd.DataFrame:
    """The misses, the gravest first. A final charge comes last: it gives way to everything else."""
    index = problem.case.index
    table = pd.DataFrame(
        [(t, index[t], *element, name, *figures) for t, element, name, *figures in misses],
        columns=["step", "time", "table", "element", "quantity", "value", "limit"],
    ).astype({"quantity": object})
    table["miss"] = (table.value - table.limit).abs()
    share = table.miss / table.limit.abs().clip(lower=problem.controls.scale)
    order = np.lexsort([-share, table.quantity == "final_soc_percent"])
    return table.iloc[order].drop_duplicates(["step", "table", "element", "quantity"])


def _error(
    heading: str, table: pd.DataFrame, cures: list[str], remarks: _Remarks | None = None
) -> InfeasibleError:
    groups = table.groupby(["table", "element", "quantity"], sort=False)
    lines = []
    for (name, element, quantity), rows in list(groups)[:_MOST_LINES]:
        first = rows.iloc[0]
        unit = " MWh" if quantity == "final_soc_percent" else ""
        others = f"; also in {shortlist(rows.time.iloc[1:].sort_values(), 3)}" * (len(rows) > 1)
        finding = (
            f"misses {quantity} by {first.miss:.4g}{unit} ({first.value:.5g} against "
            f"{first.limit:.5g}{unit})"
        )
        if quantity == "forecast_error":
            finding = f"is left with {first.miss:.4g} MW of the error's range"
        label, cause = (
            (remarks or {}).get(element, ("", "")) if quantity == "min_e_mwh" else ("", "")
        )
        lines.append(f"- {name} {element}{label} {finding} in period {first.time}{others}{cause}")
    if groups.ngroups > _MOST_LINES:
        lines.append(
            Message(
                f"- and {groups.ngroups - _MOST_LINES} more",
                Advice(Cure.SEE_VIOLATIONS, "; see the error's `violations`"),
                ".",
            )
        )
    text = Message.joined("\n", [heading, *lines, Message.joined(" ", cures)])
    return InfeasibleError(text, table.sort_values("step", kind="stable").reset_index(drop=True))

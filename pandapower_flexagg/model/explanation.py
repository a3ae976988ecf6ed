"""Why there is no band: the least by which limits must give way for one to exist."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..errors import InfeasibleError, shortlist
from ..network.limits import FIRST_GRID_LIMIT, IMPORT_AT_LEAST, IMPORT_AT_MOST
from ..reading.case import Element, Floats
from .boxes import BOTH, Boxes, Corners, chain
from .cuts import LOW, Probes
from .objectives import Edges
from .program import Solution
from .rounds import MOST_BINARIES
from .setting import Setting

# Per MW. The final charge gives way first, as a mere wish; then the grid, which can be reinforced.
_FINAL_PRICE, _ENERGY_PRICE, _BASELINE_PRICE = 0.5, 200.0, 2e3
_MOST_ROUNDS, _MOST_LARGE_ROUNDS, _MOST_LINES = 15, 5, 8
_CURES = {
    "baseline": "Choose a baseline that the devices can reach.",
    "final_soc_percent": "Lower final_soc_percent, or let the storages charge more.",
    "storage": "Give these storages more room or another soc_percent to start from.",
    "grid": "Relax or reinforce these limits, or make more devices near them controllable.",
}

_Miss = tuple[int, Element, str, float, float]  # step, element, quantity, value, limit


def require_a_band(setting: Setting) -> None:
    """Raise InfeasibleError if no single course of operation obeys every limit.

    Otherwise the setting is left with rows and signs that admit such a course.
    """
    elastic, storage = _Elastic(setting), setting.storage
    setting.cuts.margin[:] = 0.0
    storage.treatment, storage.discharging = "lines", storage.p_max <= 0
    choose_signs = 0 < storage.open_signs.sum() <= MOST_BINARIES
    misses: list[_Miss] = []
    may_thin = setting.heavy
    for left in reversed(range(_MOST_LARGE_ROUNDS if setting.large else _MOST_ROUNDS)):
        # Sparse rows find the tangents much faster, but the verdict needs whole ones.
        with setting.cuts.sparsely(may_thin and left > 0) as sparse:
            solution = elastic.solve()
        probes = elastic.boxes.probes(solution)
        misses = elastic.misses(solution, probes)
        changed = setting.cuts.refine(probes).changed | storage.follow_signs(solution)
        if not misses:
            return
        if not changed and sparse:
            may_thin, changed = False, True
        if not changed and choose_signs:
            storage.treatment, choose_signs = "binaries", False
            changed = storage.follow_signs(elastic.solve())
            storage.treatment = "lines"
        if not changed:
            break
    if solution.objective > setting.controls.tolerance / 10:
        raise _error(setting, misses)


class _Elastic:
    """An envelope in which every limit can be bought off."""

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self.boxes = Boxes(setting, Corners.everywhere(setting, BOTH, BOTH))

    def solve(self) -> Solution:
        setting, storage, program = self._setting, self._setting.storage, self._setting.program()
        program.style = "draft" if setting.large else "interior"
        self._import = program.variables(-np.inf, np.inf, (setting.case.periods,))
        self.boxes.add_points(program)
        points = self.boxes.points
        rows = points.obey_grid(points.band_edges(Edges(self._import, self._import)))
        # A limit that the devices can hardly move is to blame itself, not those broken to meet it.
        program.relieve(rows, points.row_leverage)
        low, high = chain(setting, program, self.boxes.floor, self.boxes.ceiling, bounded=False)
        self._low, self._high = low, high
        program.at_most([(1.0, low), (-1.0, high)])
        per_mwh = 1 / setting.case.hours
        overdrawn, overfull, short = program.variables(0.0, np.inf, (3, storage.count))
        program.at_most([(-1.0, low), (-1.0, overdrawn)], -storage.e_min)
        program.at_most([(1.0, high), (-1.0, overfull)], storage.capacity)
        program.at_most([(-1.0, low[-1]), (-1.0, short)], -storage.least[-1])
        program.minimise(_ENERGY_PRICE * per_mwh, np.r_[overdrawn, overfull])
        program.minimise(_FINAL_PRICE * per_mwh, short)
        for sign, limit in ((-1.0, setting.least_import), (1.0, setting.most_import)):
            rows = program.at_most([(sign, self._import)], sign * limit, where=np.isfinite(limit))
            program.relieve(rows, 1.0)
            if setting.baseline is not None:
                rows = program.at_most([(sign, self._import)], sign * setting.baseline)
                program.relieve(rows, _BASELINE_PRICE)
        solution = setting.solver.built_in().solve_elastic(program)
        setting.on_round()
        return solution

    def misses(self, solution: Solution, probes: Probes) -> list[_Miss]:
        setting, flow = self._setting, probes.flow
        network, storage, tolerance = setting.network, setting.storage, setting.controls.tolerance
        worst = np.full(setting.cuts.margin.shape, -np.inf)
        np.maximum.at(worst, flow.periods, flow.excess)
        worst[:, :FIRST_GRID_LIMIT] = -np.inf
        step, limit = np.nonzero(worst > network.tolerance)
        values, limits = network.reading(step, limit, worst[step, limit]), network.limits
        misses: list[_Miss] = [
            (t, limits.elements[i], limits.name[i], value, limits.setting[t, i])
            for t, i, value in zip(step.tolist(), limit.tolist(), values, strict=True)
        ]

        def note(element: Element, name: str, sign: float, value: Floats, bound: Floats) -> None:
            for t in np.flatnonzero(sign * (value - bound) > tolerance):
                misses.append((int(t), element, name, value[t], bound[t]))

        low, high = solution[self._low], solution[self._high]
        for i, element in enumerate(setting.case.storage_elements):
            note(element, "min_e_mwh", -1.0, low[:, i], storage.least[:, i])
            note(element, "max_e_mwh", 1.0, high[:, i], np.full(len(high), storage.capacity[i]))
        slacks, lower = setting.case.slacks, probes.side == LOW
        ext_grid = slacks.elements[int(np.argmax(slacks.counted))]
        least, most = flow.excess[lower, IMPORT_AT_MOST], -flow.excess[~lower, IMPORT_AT_LEAST]
        note(ext_grid, "max_p_mw", 1.0, least, setting.most_import)
        note(ext_grid, "min_p_mw", -1.0, most, setting.least_import)
        if setting.baseline is not None:
            note(ext_grid, "baseline", 1.0, least, setting.baseline)
            note(ext_grid, "baseline", -1.0, most, setting.baseline)
        return misses


def _error(setting: Setting, misses: list[_Miss]) -> InfeasibleError:
    case = setting.case
    table = pd.DataFrame(
        [(t, case.index[t], *element, name, *figures) for t, element, name, *figures in misses],
        columns=["step", "time", "table", "element", "quantity", "value", "limit"],
    ).astype({"quantity": object})
    final = (table.quantity == "min_e_mwh") & (table.step == case.periods - 1)
    e_min = {
        each.row: e for each, e in zip(case.storage_elements, case.storages.e_min, strict=True)
    }
    table.loc[final & (table.limit > table.element.map(e_min)), "quantity"] = "final_soc_percent"
    table = table.drop_duplicates(["step", "table", "element", "quantity"])
    table["miss"] = (table.value - table.limit).abs()
    share = table.miss / table.limit.abs().clip(lower=setting.controls.scale)
    groups = table.loc[share.sort_values(ascending=False).index].groupby(
        ["table", "element", "quantity"], sort=False
    )
    lines = []
    for (name, element, quantity), rows in list(groups)[:_MOST_LINES]:
        first, unit = rows.iloc[0], " MWh" if quantity == "final_soc_percent" else ""
        lines.append(
            f"- {name} {element} misses {quantity} by {first.miss:.4g}{unit} ({first.value:.5g} "
            f"against {first.limit:.5g}{unit}) in period {first.time}"
            + (
                f"; also in {shortlist(rows.time.iloc[1:].sort_values(), 3)}"
                if len(rows) > 1
                else ""
            )
        )
    if groups.ngroups > _MOST_LINES:
        lines.append(f"- and {groups.ngroups - _MOST_LINES} more; see the error's `violations`.")
    kinds = np.where(table.table == "storage", "storage", "grid")
    kinds = np.where(table.quantity.isin(list(_CURES)), table.quantity, kinds)
    cures = [cure for kind, cure in _CURES.items() if kind in kinds]
    heading = "No band exists"
    if setting.baseline is not None:
        heading = "No band contains the baseline"
        cures.append("Without `baseline`, the devices may leave it.")
    if setting.ignores_reactive_losses:
        cures.append(
            "A miss within the losses may be because reactive power was not tuned to them."
        )
    text = [f"{heading}. Even at best:", *lines, " ".join(cures)]
    return InfeasibleError("\n".join(text), table.sort_values("step").reset_index(drop=True))

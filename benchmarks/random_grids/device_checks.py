"""The devices' limits and energies, worked out from their powers alone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .case import Case, Floats, Powers, TrueValues

ENERGY_TOLERANCE_MWH = 1e-5


def power_faults(case: Case, period: int, powers: Powers, true: TrueValues) -> Iterator[str]:
    tolerance = case.power_tolerance_mw
    for (table, column), (low, high) in _power_ranges(case, period, powers, true).items():
        yield from _outside(table, column, powers[table, column], low, high, tolerance)
    s_mva = np.hypot(powers["storage", "p_mw"], powers["storage", "q_mvar"])
    rating_mva = case.values("storage", "sn_mva", default=np.inf)[period]
    yield from _outside("storage", "s_mva", s_mva, np.zeros_like(s_mva), rating_mva, tolerance)


def energy_faults(
    case: Case, powers: Powers, final_mwh: Floats, tolerance_mwh: float = ENERGY_TOLERANCE_MWH
) -> Iterator[str]:
    """`powers` are of all periods. A vehicle's need is its least energy from its departure on."""
    p_mw = powers["storage", "p_mw"]
    charge_mw = powers.get(("storage", "p_charge_mw"), np.maximum(p_mw, 0.0))
    discharge_mw = powers.get(("storage", "p_discharge_mw"), np.maximum(-p_mw, 0.0))
    if not np.allclose(charge_mw - discharge_mw, p_mw, rtol=0, atol=case.power_tolerance_mw):
        yield "charging less discharging is not the storages' p_mw"
    for row, store in enumerate(case.stores):
        energy_mwh = store.start_mwh
        for period in range(case.periods):
            stored_mw = store.gain[period] * charge_mw[period, row]
            taken_mw = discharge_mw[period, row] / store.discharge_efficiency
            energy_mwh *= store.kept_per_period
            energy_mwh += case.hours * (stored_mw - taken_mw - store.drain_mw[period])
            least_mwh = store.min_e_mwh[period]
            if period == case.periods - 1:
                least_mwh = max(least_mwh, final_mwh[row])
            if not least_mwh - tolerance_mwh <= energy_mwh <= store.capacity_mwh + tolerance_mwh:
                yield (
                    f"{store.kind} {row} ends period {period} with {energy_mwh:.6f} MWh, outside "
                    f"{least_mwh:.6f} to {store.capacity_mwh:.6f}"
                )


def final_energies(case: Case, *, with_vehicles: bool = False) -> Floats:
    """What `final_soc_percent` asks of each storage. One value for all may skip vehicles."""
    asked = case.options.get("final_soc_percent", {})
    if not isinstance(asked, dict):
        rows = [
            row for row, store in enumerate(case.stores) if with_vehicles or store.kind != "vehicle"
        ]
        asked = dict.fromkeys(rows, asked)
    final_mwh = np.zeros(len(case.stores))
    for row, value in asked.items():
        store = case.stores[row]
        final_mwh[row] = store.start_mwh if value == "initial" else value / 100 * store.capacity_mwh
    return final_mwh


def _power_ranges(
    case: Case, period: int, powers: Powers, true: TrueValues
) -> dict[tuple[str, str], tuple[Floats, Floats]]:
    def limits(table: str, column: str) -> Floats:
        return np.array(
            [case.values(table, f"{side}_{column}", 0.0)[period] for side in ("min", "max")]
        )

    def unless_fixed(table: str, ends: Floats, fixed: Floats) -> Floats:
        return np.where(case.controllable(table), ends, fixed)

    load_error = true["load"] - case.forecast(period)["load"]
    load_mvar = case.load_mvar(powers["load", "p_mw"])
    sgen_ends = np.outer([0.0, 1.0], case.available_mw(true))
    on_curves = np.array([[-np.inf], [np.inf]]) if case.has_inverters else 0.0
    gen_mw = case.values("gen", "p_mw")[period]
    return {
        ("load", "p_mw"): unless_fixed("load", limits("load", "p_mw") + load_error, true["load"]),
        ("load", "q_mvar"): (load_mvar, load_mvar),
        ("sgen", "p_mw"): unless_fixed("sgen", sgen_ends, true["sgen"]),
        ("sgen", "q_mvar"): limits("sgen", "q_mvar") + on_curves,
        ("gen", "p_mw"): unless_fixed("gen", limits("gen", "p_mw"), gen_mw),
        ("storage", "p_mw"): (
            np.array([store.min_p_mw[period] for store in case.stores]),
            np.array([store.max_p_mw[period] for store in case.stores]),
        ),
        ("storage", "q_mvar"): limits("storage", "q_mvar"),
    }


def _outside(
    table: str, column: str, values: Floats, low: Floats, high: Floats, tolerance: float
) -> Iterator[str]:
    inside = (values >= low - tolerance) & (values <= high + tolerance)  # false for NaN
    for row in np.flatnonzero(~inside):
        allowed = f"{low[row]:.6g} to {high[row]:.6g}"
        yield f"{table} {row} has {column} {values[row]:.6g}, outside {allowed}"

"""Sets limits that bind: between what a known dispatch needs and what the devices can reach."""

from __future__ import annotations

import numpy as np

from .case import Case, Floats, Plan
from .forecasts import true_values
from .power_flow import Flow, Limit, PowerFlow

_MARGIN = (5.0, 15.0)  # around the witness, in tolerances of the judge


def draw_limits(case: Case, rng: np.random.Generator) -> None:
    power_flow = PowerFlow(case)
    witness = case.tables_plan()
    if rng.random() < 0.45:
        case.features.add("witness off the plan")
        witness = _moved_plan(case, rng)
    needed = _flows_of(case, witness, power_flow, rng)
    reached = _flows_at_extremes(case, power_flow)
    limits = list(needed[0].values)
    tight = [limits[i] for i in rng.permutation(len(limits))[: rng.integers(2, 6)]]
    for limit in limits:
        # With the sign, every limit is an upper one.
        need = _worst(limit, needed) + rng.uniform(*_MARGIN) * limit.tolerance(case)
        bound = np.maximum(limit.sign * limit.default, need)
        if limit in tight:
            room = np.maximum(_worst(limit, reached) - need, 0.0)
            chosen = rng.random(len(need)) < 0.6
            chosen[room.argmax()] = True
            bound[chosen] = (need + rng.choice([0.0, rng.uniform(0.0, 0.6)]) * room)[chosen]
        _write(case, limit, bound)
    case.witness = witness
    if rng.random() < 0.15:
        _cut_into_witness(case, tight[0], needed, reached, rng)
    else:
        case.features.add("built around a witness")


def _cut_into_witness(
    case: Case, limit: Limit, needed: list[Flow], reached: list[Flow], rng: np.random.Generator
) -> None:
    """Another dispatch may keep the limit, or none."""
    case.features.add("limit beyond the witness")
    need = _worst(limit, needed)
    best = np.min([limit.sign * flow.values[limit] for flow in needed + reached], axis=0)
    element = (need - best).argmax()
    bound = limit.sign * case.values(limit.table, limit.column, limit.default)[0]
    bound[element] = need[element] - rng.uniform(0.1, 0.9) * (need - best)[element]
    if limit.result != "loading_percent":
        # Limits that cross would be bad input, and no hard case.
        other_side = f"{'min' if limit.sign > 0 else 'max'}_{limit.result}"
        opposite = limit.sign * case.values(limit.table, other_side)[0]
        bound = np.maximum(bound, opposite + _MARGIN[0] * limit.tolerance(case))
    _write(case, limit, bound)


def _write(case: Case, limit: Limit, bound: Floats) -> None:
    # The manual asks for reactive limits on both sides, so a far one stands for none.
    case.net[limit.table][limit.column] = limit.sign * np.minimum(bound, 1000.0)


def _worst(limit: Limit, flows: list[Flow]) -> Floats:
    return np.max([limit.sign * flow.values[limit] for flow in flows], axis=0)


def _moved_plan(case: Case, rng: np.random.Generator) -> Plan:
    """Limits around it often exclude the tables' plan, so that `schedule` must move devices."""
    plan = case.tables_plan()
    powers = plan.powers
    curtailed = case.controllable("sgen") & (rng.random(len(case.net.sgen)) < 0.7)
    plan.caps_mw[:, curtailed] = rng.uniform(0.2, 0.9) * powers["sgen", "p_mw"][:, curtailed]
    powers["sgen", "p_mw"] = np.minimum(powers["sgen", "p_mw"], plan.caps_mw)
    flexible = case.controllable("load")
    end_mw = case.values("load", rng.choice(["min_p_mw", "max_p_mw"]))
    powers["load", "p_mw"][:, flexible] += 0.7 * (end_mw - powers["load", "p_mw"])[:, flexible]
    powers["load", "q_mvar"] = case.load_mvar(powers["load", "p_mw"])
    for table in ("sgen", "storage"):
        powers[table, "q_mvar"] = rng.uniform(-0.8, 0.8) * case.values(table, "max_q_mvar", 0.0)
    for row, store in enumerate(case.stores):
        if store.kind == "battery":
            lowest_mwh = store.min_e_mwh[0] - store.start_mwh
            change_mwh = 0.6 * rng.uniform(lowest_mwh, store.capacity_mwh - store.start_mwh)
            p_mw = change_mwh / (case.hours * case.periods)
            powers["storage", "p_mw"][:, row] = np.clip(
                p_mw, store.min_p_mw / 2, store.max_p_mw / 2
            )
    return plan


def _flows_of(
    case: Case, plan: Plan, power_flow: PowerFlow, rng: np.random.Generator
) -> list[Flow]:
    """The likely worst cases only. The judge tries the whole range before it blames a refusal."""
    kinds = ["forecast"]
    if case.forecast_error is not None:
        kinds = ["most consumption", "least consumption", "flows cancel"]
    flows = []
    for period in range(case.periods):
        for kind in kinds:
            true = true_values(case, period, kind, plan, rng)
            flows += power_flow.across_deadband(period, case.under(plan, period, true))
    return flows


def _flows_at_extremes(case: Case, power_flow: PowerFlow) -> list[Flow]:
    """All devices at the most and the least consumption, in the period that is nearest to each."""
    plan = case.tables_plan()
    consumption = plan.powers["load", "p_mw"].sum(axis=1) - plan.powers["sgen", "p_mw"].sum(axis=1)
    flows = []
    for sign, side, other in ((1.0, "max", "min"), (-1.0, "min", "max")):
        period = int((sign * consumption).argmax())
        ends = {
            ("load", "p_mw"): case.values("load", f"{side}_p_mw"),
            ("storage", "p_mw"): case.values("storage", f"{side}_p_mw"),
            ("storage", "q_mvar"): case.values("storage", f"{side}_q_mvar", 0.0),
            ("sgen", "p_mw"): plan.powers["sgen", "p_mw"] * (side == "min"),
            ("sgen", "q_mvar"): case.values("sgen", f"{other}_q_mvar", 0.0),
            ("gen", "p_mw"): case.values("gen", f"{other}_p_mw"),
        }
        powers = {
            key: np.where(case.controllable(key[0]), end[period], plan.powers[key][period])
            for key, end in ends.items()
        }
        powers["load", "q_mvar"] = case.load_mvar(powers["load", "p_mw"])
        flows += power_flow.across_deadband(period, powers)
    return flows

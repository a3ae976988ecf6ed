"""A `Dispatch` as a baseline: its powers, and whether they are safe for this case."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.case import Case
from ..core.forecasts import is_table, natural_caps
from ..diagnostics.explanation import unsafe_baseline
from ..errors import Command, Fault, InputError, Keyword, Message, choice
from ..formulation.error_rules import PassedOn
from ..formulation.problem import ADMITTED, Problem, Terms
from ..formulation.uncertainty import robust_problem
from ..results.dispatch import Dispatch
from .held_taps import following_taps

_CURE = Message("Make it with ", Command("schedule"), ", from the same net and profiles.")
_ROUNDING = 1e-6  # of a device's size or capacity


def device_powers(case: Case, dispatch: Dispatch, first: int = 0) -> Floats:
    """(2, T, d) P and Q of the case's devices, from the dispatch's period `first` on."""
    index = dispatch.setpoints_mw.index[first:]
    timed = isinstance(index, pd.DatetimeIndex) and isinstance(case.index, pd.DatetimeIndex)
    if len(index) != case.periods or (timed and not (index.values == case.index.values).all()):
        raise InputError(
            Message(
                f"baseline has {len(index)} periods{f' from {index[0]}' if len(index) else ''}, "
                f"but the profiles have {case.periods} from {case.index[0]}. ",
                _CURE,
            )
        )
    powers = np.zeros((2, *case.devices.p_baseline.shape))
    faults = []
    for table in dict.fromkeys(element.table for element in case.devices.elements):
        mine = [i for i, element in enumerate(case.devices.elements) if element.table == table]
        rows = pd.Index([case.devices.elements[i].row for i in mine])
        for values, column in zip(powers, ("p_mw", "q_mvar"), strict=True):
            values[:, mine] = dispatch.profiles[table, column].reindex(columns=rows)[first:]
        if (missing := ~np.isfinite(powers[..., mine]).all(axis=(0, 1))).any():
            faults.append(
                Fault(Message("has no power in the baseline. ", _CURE), table, (*rows[missing],))
            )
    if faults:
        raise InputError(faults)
    return powers


def device_caps(case: Case, dispatch: Dispatch, p: Floats) -> Floats | None:
    """(T, d) the sgens' caps of a schedule under forecast error, and the others' powers `p`."""
    if (frame := dispatch.profiles.get(("sgen", "max_p_mw"))) is None:
        return None
    caps = p.copy()
    mine = np.flatnonzero(is_table(case, "sgen"))
    given = frame.reindex(columns=[case.devices.elements[i].row for i in mine]).to_numpy()
    # Under another forecast, a cap above the planned power would be another baseline.
    full = natural_caps(case, p, 0 * p)[:, mine] > p[:, mine]
    caps[:, mine] = np.where(full, np.fmax(given, p[:, mine]), p[:, mine])
    return caps


def with_caps(dispatch: Dispatch, case: Case, caps: Floats) -> Dispatch:
    """The inverse of `device_caps`."""
    planned = dispatch.profiles["sgen", "p_mw"]
    mine = np.flatnonzero(is_table(case, "sgen"))
    values = np.full(planned.shape, np.inf)
    values[:, planned.columns.get_indexer([case.devices.elements[i].row for i in mine])] = caps[
        :, mine
    ]
    frame = pd.DataFrame(values, planned.index, planned.columns)
    return replace(dispatch, profiles=dispatch.profiles | {("sgen", "max_p_mw"): frame})


def baseline_problem(
    case: Case, network: str, terms: Terms, baseline: Dispatch
) -> tuple[Problem, Terms]:
    """The problem around the baseline. Raises if that breaks a limit."""
    plan = _within_device_limits(case, baseline)
    terms = replace(terms, baseline=plan, caps=device_caps(case, baseline, plan[0]))
    terms = following_taps(case, network, terms)
    problem = robust_problem(case, network, terms, PassedOn())
    below_minimum = case.storages.e_start < case.storages.e_min
    if not problem.storage.admits(problem.baseline_power, _ROUNDING)[:, below_minimum].all():
        terms = replace(terms, deferred_recovery=True)
        problem = robust_problem(case, network, terms, PassedOn())
    flow = problem.network.flow_along(problem.controls.baseline)
    imports = problem.network.imports(flow)
    least, most = problem.import_limits
    import_miss = np.maximum(least - imports, imports - most).max()
    is_safe = (
        problem.network.keeps_limits(flow, ADMITTED).all()
        and problem.storage.admits(problem.baseline_power, _ROUNDING).all()
        and import_miss <= ADMITTED * problem.controls.tolerance
    )
    if not is_safe:
        raise unsafe_baseline(problem, flow, _cure(case, baseline))
    return problem, terms


def _cure(case: Case, baseline: Dispatch) -> str:
    if case.forecasts.uncertain:
        return Message(
            "Make it with ",
            Command("schedule"),
            ", from the same net, profiles and ",
            Keyword("forecast_error"),
            ".",
        )
    if ("storage", "p_charge_mw") in baseline.profiles:
        return Message(
            "An offer has one signed power per storage. Use ",
            choice("storage_model", "general"),
            " for it.",
        )
    return Message(
        "Make it with ",
        Command("schedule"),
        ", from the same net, profiles, ",
        Keyword("network", "`{}`"),
        " and final charge.",
    )


def _within_device_limits(case: Case, baseline: Dispatch) -> Floats:
    devices = case.devices
    p, q = device_powers(case, baseline)
    free = (devices.q_max > devices.q_min).any(axis=0)
    noise = _ROUNDING * (1 + np.maximum(np.abs(devices.p_min), np.abs(devices.p_max)))
    outside = {
        "p_mw": np.maximum(devices.p_min - p, p - devices.p_max) > noise,
        "q_mvar": free & (np.maximum(devices.q_min - q, q - devices.q_max) > noise),
        "sn_mva": free & (np.hypot(p, q) > devices.s_max + noise),
    }
    faults = [
        Fault(
            Message(
                f"the baseline breaks its limits in period {case.index[where[:, i].argmax()]}. ",
                _CURE,
            ),
            devices.elements[i].table,
            (devices.elements[i].row,),
            column,
        )
        for column, where in outside.items()
        for i in np.flatnonzero(where.any(axis=0))
    ]
    if faults:
        raise InputError(faults)
    return np.array([p.clip(devices.p_min, devices.p_max), q.clip(devices.q_min, devices.q_max)])

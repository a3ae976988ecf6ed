"""A `Dispatch` as a baseline: its powers, and whether they are safe for this case."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..core.arrays import Floats, Ints
from ..core.case import Case
from ..core.forecasts import is_table, natural_caps
from ..diagnostics.explanation import unsafe_baseline
from ..errors import Command, Fault, InputError, Keyword, Message, choice
from ..formulation.error_rules import PassedOn
from ..formulation.problem import ADMITTED, Problem, Terms
from ..formulation.uncertainty import robust_problem
from ..network.base import Flow
from ..results.dispatch import Dispatch
from .held_taps import following_taps

_CURE = Message("Make it with ", Command("schedule"), ", from the same net and profiles.")
_ROUNDING = 1e-6  # of a device's size or capacity


def device_powers(case: Case, dispatch: Dispatch, first: int = 0) -> Floats:
    """(2, T, d) P and Q of the case's devices, from the dispatch's period `first` on."""
    _require_same_periods(case, dispatch.setpoints_mw.index[first:])
    powers = np.zeros((2, *case.devices.p_baseline.shape))
    faults = []
    for table in dict.fromkeys(element.table for element in case.devices.elements):
        devices, rows = _devices_in(case, table)
        for values, column in zip(powers, ("p_mw", "q_mvar"), strict=True):
            values[:, devices] = dispatch.profiles[table, column].reindex(columns=rows)[first:]
        is_missing = ~np.isfinite(powers[..., devices]).all(axis=(0, 1))
        if is_missing.any():
            text = Message("has no power in the baseline. ", _CURE)
            faults.append(Fault(text, table, tuple(rows[is_missing])))
    if faults:
        raise InputError(faults)
    return powers


def _require_same_periods(case: Case, index: pd.Index) -> None:
    """Times are compared only if both have them."""
    is_same = len(index) == case.periods
    if is_same and isinstance(index, pd.DatetimeIndex) and isinstance(case.index, pd.DatetimeIndex):
        is_same = (index.values == case.index.values).all()
    if is_same:
        return
    start = f" from {index[0]}" if len(index) else ""
    raise InputError(
        Message(
            f"baseline has {len(index)} periods{start}, ",
            f"but the profiles have {case.periods} from {case.index[0]}. ",
            _CURE,
        )
    )


def _devices_in(case: Case, table: str) -> tuple[Ints, pd.Index]:
    """This table's devices: their positions in the case, and their indices in the net."""
    devices = np.flatnonzero(is_table(case, table))
    return devices, pd.Index([case.devices.elements[i].row for i in devices])


def device_caps(case: Case, dispatch: Dispatch, p: Floats) -> Floats | None:
    """(T, d) the sgens' caps of a schedule under forecast error, and the others' powers `p`."""
    frame = dispatch.profiles.get(("sgen", "max_p_mw"))
    if frame is None:
        return None
    sgens, rows = _devices_in(case, "sgen")
    given = frame.reindex(columns=rows).to_numpy()
    scheduled = p[:, sgens]
    # Under another forecast, a cap above a curtailed power would be another baseline.
    is_uncurtailed = natural_caps(case, p, np.zeros_like(p))[:, sgens] > scheduled
    caps = p.copy()
    caps[:, sgens] = np.where(is_uncurtailed, np.fmax(given, scheduled), scheduled)
    return caps


def with_caps(dispatch: Dispatch, case: Case, caps: Floats) -> Dispatch:
    """The dispatch with these (T, d) caps of its sgens: the inverse of `device_caps`."""
    scheduled = dispatch.profiles["sgen", "p_mw"]
    sgens, rows = _devices_in(case, "sgen")
    values = np.full(scheduled.shape, np.inf)
    values[:, scheduled.columns.get_indexer(rows)] = caps[:, sgens]
    frame = pd.DataFrame(values, scheduled.index, scheduled.columns)
    return replace(dispatch, profiles=dispatch.profiles | {("sgen", "max_p_mw"): frame})


def baseline_problem(
    case: Case, network: str, terms: Terms, baseline: Dispatch
) -> tuple[Problem, Terms]:
    """The problem around the baseline, and its terms. Raises if the baseline breaks a limit."""
    powers = _within_device_limits(case, baseline)
    terms = replace(terms, baseline=powers, caps=device_caps(case, baseline, powers[0]))
    terms = following_taps(case, network, terms)
    problem = robust_problem(case, network, terms, PassedOn())

    # A baseline may bring a storage back to its minimum state of charge at less than full power.
    starts_below_minimum = case.storages.e_start < case.storages.e_min
    keeps_energy_limits = problem.storage.admits(problem.baseline_power, _ROUNDING)
    if not keeps_energy_limits[:, starts_below_minimum].all():
        terms = replace(terms, deferred_recovery=True)
        problem = robust_problem(case, network, terms, PassedOn())

    flow = problem.network.flow_along(problem.controls.baseline)
    if not _is_safe(problem, flow):
        raise unsafe_baseline(problem, flow, _cure(case, baseline))
    return problem, terms


def _is_safe(problem: Problem, flow: Flow) -> bool:
    """Whether the baseline, with this flow, keeps the limits of grid, storages and import."""
    imports = problem.network.imports(flow)
    least, most = problem.import_limits
    import_miss = np.maximum(least - imports, imports - most).max()
    return bool(
        problem.network.keeps_limits(flow, ADMITTED).all()
        and problem.storage.admits(problem.baseline_power, _ROUNDING).all()
        and import_miss <= ADMITTED * problem.controls.tolerance
    )


def _cure(case: Case, baseline: Dispatch) -> str:
    """How to get a safe baseline in the place of this one."""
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
    """(2, T, d) the baseline's P and Q, clipped. Raises if that is more than rounding."""
    devices = case.devices
    p, q = device_powers(case, baseline)
    has_free_q = (devices.q_max > devices.q_min).any(axis=0)
    size = np.maximum(np.abs(devices.p_min), np.abs(devices.p_max))
    noise = _ROUNDING * (1 + size)
    outside = {
        "p_mw": np.maximum(devices.p_min - p, p - devices.p_max) > noise,
        "q_mvar": has_free_q & (np.maximum(devices.q_min - q, q - devices.q_max) > noise),
        "sn_mva": has_free_q & (np.hypot(p, q) > devices.s_max + noise),
    }
    faults = []
    for column, is_outside in outside.items():
        for device in np.flatnonzero(is_outside.any(axis=0)):
            element = devices.elements[device]
            first_time = case.index[is_outside[:, device].argmax()]
            text = Message(f"the baseline breaks its limits in period {first_time}. ", _CURE)
            faults.append(Fault(text, table=element.table, indices=(element.row,), column=column))
    if faults:
        raise InputError(faults)
    return np.array([p.clip(devices.p_min, devices.p_max), q.clip(devices.q_min, devices.q_max)])

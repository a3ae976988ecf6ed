"""Problems under forecast error, and with the deadbands of tap controllers. This is ours.

Each call's promise turns the error into narrower limits for the devices, and into disturbances
that the network model takes at their worst (`network.robust`).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import Floats
from ..core.case import Case
from ..core.forecasts import is_table, limits_under, natural_caps, scheduled_under
from ..network import NETWORKS
from ..network.anchored import Anchored
from ..network.base import Network
from ..network.controls import Controls
from ..network.disturbances import Disturbances
from ..network.robust import Robust, RobustGrid, RobustReserve
from .problem import Problem, Terms


def band_problem(case: Case, network: str, terms: Terms) -> Problem:
    """The devices absorb the error.

    Whatever happens, a device can take any power between its highest lower limit and its lowest
    upper limit. Where those cross, it is forced to some power between them.
    """
    if not case.forecasts.uncertain and not regulated(case, network):
        return Problem.of(case, network, terms)
    least, most, low, high = _absorbed(case)
    disturbances = _disturbances(case, network, low, high)
    narrowed = _within(case, least, most)

    def build(case: Case, controls: Controls) -> Network:
        inner = NETWORKS[network](case, controls.disturbed(disturbances, firm_import=True))
        return Robust(inner, controls, disturbances)

    return Problem.of(narrowed, build, terms)


def schedule_problem(
    case: Case, network: str, terms: Terms, *, beyond_forecast: bool, at_most: bool = False
) -> Problem:
    """Loads move by their error, and an sgen's control is its cap.

    With `beyond_forecast`, an sgen that is to give all that it has is planned at the top of its
    range. With `at_most`, no sgen exceeds its plan.
    """
    if not case.forecasts.uncertain and not regulated(case, network):
        return Problem.physical(case, network, terms)
    devices = case.devices
    forecasts = case.forecasts
    sgens = is_table(case, "sgen")
    least = devices.p_min
    most = devices.p_max
    if beyond_forecast:
        p, q = (devices.p_plan, devices.q_plan) if terms.plan is None else terms.plan
        within = np.clip(p, least, most), np.clip(q, devices.q_min, devices.q_max)
        caps = natural_caps(case, *within)
        top = np.where(sgens, scheduled_under(case, caps, forecasts.high), p)
        terms = replace(terms, plan=np.array([np.where(caps > within[0], top, p), q]))
        most = np.where(sgens, np.maximum(top, least if at_most else most), most)
    (_, certain), (forced, _) = (limits_under(case, end) for end in (forecasts.low, forecasts.high))
    low = np.where(sgens, 0.0, certain - case.devices.p_max)
    high = np.where(sgens, np.maximum(forced - least, 0), forced - case.devices.p_min)
    short = sgens & (certain < most)
    disturbances = _disturbances(case, network, low, high, np.where(short, certain, np.inf))

    def build(case: Case, controls: Controls) -> Network:
        inner = NETWORKS[network](case, controls.disturbed(disturbances)).physical
        return RobustGrid(inner, controls, disturbances)

    return Problem.of(_within(case, least, most), build, terms)


def offer_problem(case: Case, network: str, terms: Terms) -> Problem:
    """The baseline follows the error, and a request moves the devices from wherever that is."""
    if not case.forecasts.uncertain and not regulated(case, network):
        return Problem.physical(case, network, terms)
    assert terms.plan is not None
    plan = terms.plan[0]
    least, most, low, high = _passed_on(case, terms)
    disturbances = _disturbances(case, network, low, high)
    narrowed = _within(case, least, most)

    def build(case: Case, _: Controls) -> Network:
        controls = Controls(case, around=plan + high)
        controls.keep_headroom(high)
        inner = NETWORKS[network](case, controls.disturbed(disturbances)).physical
        return RobustReserve(
            inner, controls, disturbances, NETWORKS[network](case, controls).physical
        )

    return Problem.of(narrowed, build, terms)


def any_state_problem(
    case: Case, network: str, terms: Terms, period: int, powers: Floats
) -> Problem:
    """For one period of a band, from any state in its box.

    The storages keep between the (2, T, s) floors and ceilings in `powers`. Where those cross, the
    state forces some power between them: one more disturbance.
    """
    least, most, low, high = _absorbed(case) if terms.plan is None else _passed_on(case, terms)
    floor, ceiling = powers[:, period]
    stored = np.s_[period, : powers.shape[2]]
    least[stored] = floor
    most[stored] = np.maximum(ceiling, floor)
    low[stored] = np.where(ceiling < floor - 1e-9 * case.storages.capacity, ceiling - floor, 0.0)
    disturbances = _disturbances(case, network, low, high)

    def build(case: Case, _: Controls) -> Network:
        controls = Controls(case, around=case.devices.p_plan + high)
        if not len(disturbances.node):
            return NETWORKS[network](case, controls).physical
        for extra in (high, low * is_table(case, "storage")):
            controls.keep_headroom(extra)
        wider = controls.disturbed(disturbances, firm_import=terms.plan is None)
        return Robust(NETWORKS[network](case, wider).physical, controls, disturbances)

    return Problem.of(_within(case, least, most), build, replace(terms, patient=False))


def _absorbed(case: Case) -> Floats:
    """(4, T, d) a band's limits for the devices, and the ranges by which they are forced."""
    floor = limits_under(case, case.forecasts.high)[0]
    ceiling = limits_under(case, case.forecasts.low)[1]
    return np.array([floor, np.maximum(ceiling, floor), np.minimum(ceiling - floor, 0), 0 * floor])


def _passed_on(case: Case, terms: Terms) -> Floats:
    """(4, T, d) an offer's limits for the devices, and the ranges by which their baseline moves."""
    assert terms.plan is not None
    plan = terms.plan[0]
    forecasts = case.forecasts
    caps = caps_of(case, terms)
    errors = forecasts.low, 0 * forecasts.low, forecasts.high
    baselines = np.array([scheduled_under(case, caps, error) for error in errors])
    room = np.array([limits_under(case, error) for error in errors]) - baselines[:, None]
    erring = baselines[0] != baselines[2]
    narrower = erring | is_table(case, "sgen")
    least = np.where(narrower, plan + room[:, 0].max(axis=0), case.devices.p_min)
    most = np.where(narrower, plan + room[:, 1].min(axis=0), case.devices.p_max)
    low = np.minimum(baselines[0] - plan, 0)
    high = np.maximum(baselines[2] - plan, 0)
    return np.array([least, most, low * erring, high * erring])


def regulated(case: Case, network: str) -> bool:
    """Whether tap controllers are run."""
    return case.taps is not None and case.taps.control is not None and network != "dc"


def anchored(problem: Problem, low: Floats, high: Floats) -> Network:
    """The problem's AC model, with its tangents fixed at these (T, m) points."""
    network = problem.network
    periods = np.arange(len(low))
    if not isinstance(network, Robust):
        inner = Anchored(problem.case, problem.controls, low, high)
    else:
        # With the least consumption, voltages are mostly highest, and a move adds the least to the
        # losses.
        ends = [network.extremes(periods, x)[0] for x in (low, high)]
        inner = Anchored(problem.case, network.inner.controls, ends[0], ends[high is not low])
    inner.note = network.note
    if isinstance(network, Robust):
        return network.anchored_at(inner, network.flow(periods, low))
    return inner


def caps_of(case: Case, terms: Terms) -> Floats:
    """(T, d) of an offer's baseline; for devices other than sgens, their powers."""
    assert terms.plan is not None
    return natural_caps(case, *terms.plan) if terms.caps is None else terms.caps


def _within(case: Case, least: Floats, most: Floats) -> Case:
    return replace(case, devices=replace(case.devices, p_min=least, p_max=most))


def _disturbances(
    case: Case, network: str, low: Floats, high: Floats, certain: Floats | None = None
) -> Disturbances:
    """The (T, d) ranges of the devices, and the errors of all that is not controllable."""
    devices = case.devices
    forecasts = case.forecasts
    certain = np.full(low.shape, np.inf) if certain is None else certain
    linked = np.asarray(np.isfinite(certain).any(axis=0))
    own = np.flatnonzero((high > low).any(axis=0) | linked)
    given = np.flatnonzero(forecasts.erring & (forecasts.device < 0))
    unit = devices.sign * (1 + 1j * devices.q_per_p)
    powers = Disturbances(
        np.r_[devices.node[own], forecasts.node[given]],
        np.c_[unit[:, own], forecasts.unit[:, given]],
        np.c_[low[:, own], forecasts.low[:, given]],
        np.c_[high[:, own], forecasts.high[:, given]],
        np.r_[np.where(linked[own], own, -1), 0 * given - 1],
        np.c_[certain[:, own], np.full((case.periods, len(given)), np.inf)],
        of_state=np.r_[own < len(case.storage_elements), given < 0],
    )
    if not regulated(case, network):
        return powers
    _, control = case.regulation
    half = np.tile(control.vm_high - control.middle, (case.periods, 1))
    return Disturbances(
        np.r_[powers.node, control.node],
        np.c_[powers.unit, 0 * half],
        np.c_[powers.low, -half],
        np.c_[powers.high, half],
        np.r_[powers.control, 0 * control.node - 1],
        np.c_[powers.certain, np.inf + half],
        len(control.node),
        np.r_[powers.of_state, control.node >= 0],
    )

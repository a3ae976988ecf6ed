"""Aggregate a test case, and check a dispatch with physics of the tests' own."""

from dataclasses import replace
from itertools import pairwise, product

import numpy as np
from numpy.testing import assert_allclose

import pandapower_flexagg as fa
from pandapower_flexagg.algorithms import tuning
from tests.methods.brute_force import TABLES, Plain

GUARANTEED = ("envelope", "guarded", "rectangular", "single_storage", "affine", "enumeration")
METHODS = (*GUARANTEED, "two_stage", "outer")
NOISE = 1e-5  # MW, MWh and squared pu


def aggregate(case, method="rectangular", network="dc", storage_model="convex", **options):
    options = {"weights": case.weights, "step_hours": 1} | options
    return fa.aggregate(
        case.net,
        case.profiles,
        method=method,
        network=network,
        storage_model=storage_model,
        **options,
    )


def tune(monkeypatch, **thresholds):
    monkeypatch.setattr(tuning, "DEFAULT", replace(tuning.DEFAULT, **thresholds))


def widths(flex):
    return (flex.band.p_max_mw - flex.band.p_min_mw).to_numpy()


def assert_ascending(*values):
    for smaller, larger in pairwise(values):
        assert smaller <= larger + NOISE * max(1, abs(larger)), values


def every_sequence(periods):
    return list(product((0, 1), repeat=periods))


def hard_sequences(periods):
    """Each edge, alternating edges, and one switch half way."""
    steps = np.arange(periods)
    halves = [0 * steps, steps % 2, (steps >= periods // 2) * 1]
    return halves + [1 - sides for sides in halves]


def follow(case, flex, positions, **options):
    """Dispatch setpoints at `positions` from 0 to 1 in the band, and check every limit."""
    setpoints = flex.band.p_min_mw.to_numpy() + np.asarray(positions) * widths(flex)
    dispatch = fa.disaggregate(case.net, flex, setpoints, **options)
    plain = Plain(case)
    storage, load, sgen = (dispatch.profiles[table, "p_mw"].to_numpy() for table in TABLES)
    p = np.hstack([storage, load, -sgen])
    assert (p >= plain.lower - NOISE).all() and (p <= plain.upper + NOISE).all()
    _check_energy(plain, dispatch, storage, flex.storage_model)
    _check_grid(plain, flex.network, p, setpoints)
    return dispatch


def _check_energy(plain, dispatch, power, storage_model):
    charge = np.maximum(power, 0)
    discharge = np.maximum(-power, 0)
    if storage_model == "convex":
        charge = dispatch.profiles["storage", "p_charge_mw"].to_numpy()
        discharge = dispatch.profiles["storage", "p_discharge_mw"].to_numpy()
        assert_allclose(charge - discharge, power, atol=NOISE)
        assert (charge / plain.most_charge + discharge / plain.most_discharge <= 1 + NOISE).all()
    energy = plain.start
    reported = dispatch.profiles["storage", "soc_percent"].to_numpy()
    for gain, percent in zip(plain.gain(charge, discharge), reported, strict=True):
        energy = plain.keep * energy + gain
        assert (energy >= -NOISE).all() and (energy <= plain.capacity + NOISE).all()
        assert_allclose(percent / 100 * plain.capacity, energy, atol=NOISE)


def _check_grid(plain, network, p, setpoints):
    q = p * plain.q_per_p
    if network == "dc":
        imported = p.sum(axis=1)
        loading = np.abs(p @ plain.flow_per_mw) / plain.rating
    else:
        solve = _lossless_flow if network == "lindistflow" else _power_flow
        imported, vm, loading = solve(plain, p, q)
        assert (vm >= plain.vm_min - NOISE).all() and (vm <= plain.vm_max + NOISE).all()
    assert_allclose(imported, setpoints, atol=5 * NOISE, rtol=0)
    assert loading.max() <= 1 + 5 * NOISE


def _lossless_flow(plain, p, q):
    vm = np.sqrt(plain.squared_voltages(p, q))
    lower_end = np.minimum(vm @ plain.enters.T, (vm - 1) @ plain.leaves.T + 1)
    return p.sum(axis=1), vm, np.abs((p + 1j * q) @ plain.flow_per_mw) / lower_end / plain.rating


def _power_flow(plain, p, q):
    incidence = plain.leaves - plain.enters
    demand = (p + 1j * q) @ plain.at_node
    per_volt = incidence / (plain.r + 1j * plain.x)[:, None]
    impedance = np.linalg.inv(incidence.T @ per_volt)
    voltage = np.ones_like(demand)
    for _ in range(50):
        voltage = 1 - np.conj(demand / voltage) @ impedance
    current = np.abs((voltage - 1) @ per_volt.T)
    return p.sum(axis=1) + current**2 @ plain.r, np.abs(voltage), current / plain.rating

"""The yardstick for speed: the plain cvxpy program that a careful user would hand to ECOS.

One lossless LinDistFlow program on two corners, with every flow and voltage as a variable. It
checks no mixed corner and no AC power flow. For radial SimBench cases with fixed loads.
"""

from __future__ import annotations

import copy

import cvxpy as cp
import numpy as np
import pandapower as pp
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from .cases import Case


def solve(case: Case) -> float:
    net = copy.deepcopy(case.net)
    profiles = case.profiles
    demand = profiles["load", "p_mw"]
    available = profiles["sgen", "max_p_mw"].to_numpy()
    periods = len(demand)
    hours = (demand.index[1] - demand.index[0]) / pd.Timedelta(hours=1)
    pp.runpp(net, numba=False)
    internal = net["_ppc"]["internal"]
    node_of = net["_pd2ppc_lookups"]["bus"]
    nodes = len(internal["bus"])
    others = np.setdiff1d(np.arange(nodes), internal["ref"])
    select = sp.eye_array(nodes, format="csr")[:, others]

    def daily(values: object) -> np.ndarray:
        return np.tile(np.asarray(values, float), (periods, 1))

    raw = internal["branch"].real
    ends = np.sort(raw[:, :2].astype(int), axis=1)
    admittance = internal["baseMVA"] / (raw[:, 2] + 1j * raw[:, 3])
    merged = pd.DataFrame({"y": admittance, "mva": raw[:, 5]}).groupby(list(ends.T)).sum()
    start, end = (merged.index.get_level_values(level).to_numpy() for level in (0, 1))
    incidence = select[start] - select[end]
    impedance = 1 / merged.y.to_numpy()
    at = {table: select[node_of[net[table].bus]] for table in ("load", "sgen", "storage")}
    q_flow = -spsolve(incidence.T.tocsc(), (profiles["load", "q_mvar"].to_numpy() @ at["load"]).T).T
    room = np.sqrt(merged.mva.to_numpy() ** 2 - q_flow**2)
    vm = np.tile([0.0, 2.0], (nodes, 1))
    vm[node_of[net.bus.index]] = net.bus[["min_vm_pu", "max_vm_pu"]]
    rise_limits = [daily(limit**2 - net.ext_grid.vm_pu.iloc[0] ** 2) for limit in vm[others].T]

    storage = net.storage
    rows = []
    powers = []
    imports = []
    shape = (periods, len(storage))
    for _ in ("lower edge", "upper edge"):
        power = cp.Variable(shape, bounds=[daily(storage.min_p_mw), daily(storage.max_p_mw)])
        fed = cp.Variable(available.shape, bounds=[np.zeros_like(available), available])
        flow = cp.Variable(room.shape, bounds=[-room, room])
        rise = cp.Variable((periods, len(others)), bounds=rise_limits)
        injected = fed @ at["sgen"] - power @ at["storage"] - demand.to_numpy() @ at["load"]
        drop = cp.multiply(flow, daily(impedance.real)) + q_flow * impedance.imag
        rows += [flow @ incidence == injected, rise @ incidence.T == 2 * drop]
        powers.append(power)
        imports.append(demand.to_numpy().sum(axis=1) + cp.sum(power, 1) - cp.sum(fed, 1))

    bounds = [daily(storage.min_e_mwh), daily(storage.max_e_mwh)]
    low = cp.Variable(shape, bounds=bounds)
    high = cp.Variable(shape, bounds=bounds)
    first = (storage.max_e_mwh * storage.soc_percent / 100).to_numpy()[None]
    charging = daily(hours * storage.charge_efficiency_percent / 100)
    discharging = daily(hours * 100 / storage.discharge_efficiency_percent)
    for slope in (charging, discharging):
        rows.append(low <= cp.vstack([first, low[:-1]]) + cp.multiply(powers[0], slope))
    rows.append(high >= cp.vstack([first, high[:-1]]) + cp.multiply(powers[1], charging))
    rows += [low <= high, imports[0] <= imports[1]]
    problem = cp.Problem(cp.Maximize(case.weights @ (imports[1] - imports[0])), rows)
    return float(problem.solve(solver=cp.ECOS, canon_backend=cp.SCIPY_CANON_BACKEND))

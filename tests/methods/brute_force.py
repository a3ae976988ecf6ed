"""The paper's models written out in full, from the net's tables alone.

For grids of lines without charging current, fed at one ext_grid, with hourly periods.
"""

from itertools import product

import cvxpy as cp
import numpy as np

TABLES = ("storage", "load", "sgen")


class Plain:
    """A case as arrays. Devices are all rows of TABLES, and positive power is consumption."""

    def __init__(self, case):
        net = case.net
        self.weights = case.weights
        self.periods = len(case.weights)
        self._case = case
        self._read_storages(net.storage)
        self._read_devices(net)
        lines = net.line[net.line.in_service]
        fed = net.bus.index != net.ext_grid.bus.iloc[0]
        at_bus = np.eye(len(net.bus))[:, fed]
        self.vm_min, self.vm_max = net.bus.reindex(columns=["min_vm_pu", "max_vm_pu"])[fed].T.values
        self.at_node = at_bus[np.concatenate([net[table].bus for table in TABLES]).astype(int)]
        self.leaves = at_bus[lines.from_bus]
        self.enters = at_bus[lines.to_bus]
        kv = net.bus.vn_kv.iloc[0]
        self.r = (lines.r_ohm_per_km * lines.length_km).to_numpy() / kv**2
        self.x = (lines.x_ohm_per_km * lines.length_km).to_numpy() / kv**2
        self.rating = 3**0.5 * kv * lines.max_i_ka.to_numpy()
        per_angle = (self.leaves - self.enters) / self.x[:, None]
        susceptance = (self.leaves - self.enters).T @ per_angle
        self.flow_per_mw = -self.at_node @ np.linalg.solve(susceptance, per_angle.T)

    def _read_storages(self, table):
        def column(name):
            return table[name].to_numpy(float) if len(table) else np.zeros(0)

        self.storages = len(table)
        self.capacity = column("max_e_mwh")
        self.start = column("soc_percent") / 100 * self.capacity
        self.most_charge = column("max_p_mw")
        self.most_discharge = -column("min_p_mw")
        self.eta_charge = column("charge_efficiency_percent") / 100
        self.eta_discharge = column("discharge_efficiency_percent") / 100
        self.keep = (1 - column("self_discharge_percent_per_day") / 100) ** (1 / 24)

    def _over_time(self, table, column):
        values = self._case.net[table].reindex(columns=[column])[column].astype(float)
        values = np.tile(values, (self.periods, 1))
        if (profile := self._case.profiles.get((table, column))) is not None:
            values[:, profile.columns] = profile
        return values

    def _read_devices(self, net):
        get = self._over_time
        moves = net.load.controllable.to_numpy(bool)
        load = get("load", "p_mw")
        each = np.ones((self.periods, 1))
        sun = np.minimum(get("sgen", "p_mw"), get("sgen", "max_p_mw"))
        least, most = (np.where(moves, get("load", f"{end}_p_mw"), load) for end in ("min", "max"))
        self.lower = np.hstack([each * -self.most_discharge, least, -sun])
        self.upper = np.hstack([each * self.most_charge, most, 0 * sun])
        self.q_per_p = np.hstack([each * 0 * self.keep, get("load", "q_mvar") / load, 0 * sun])

    def gain(self, charge, discharge):
        return charge @ np.diag(self.eta_charge) - discharge @ np.diag(1 / self.eta_discharge)

    def squared_voltages(self, p, q):
        """LinDistFlow, on a tree."""
        path = -np.linalg.inv(self.leaves - self.enters).T
        drop_p, drop_q = (self.flow_per_mw @ (z[:, None] * path) for z in (self.r, self.x))
        return 1 - 2 * (p @ drop_p + q @ drop_q)


class _Program:
    def __init__(self, case, network):
        self.plain = Plain(case)
        self._network = network
        self.edges = cp.Variable((2, self.plain.periods))
        self.rows = [self.edges[0] <= self.edges[1]]

    def serve(self, period, side, before, charging=None):
        """One operating point per entry. Returns the energies after them."""
        plain = self.plain
        each = np.ones((len(period), 1))
        p = cp.Variable(plain.lower[period].shape)
        charge, discharge = (cp.Variable(before.shape, nonneg=True) for _ in range(2))
        if charging is None:
            charging = cp.Variable(before.shape)  # the convex model: a share of the period
        self.rows += [
            p >= plain.lower[period],
            p <= plain.upper[period],
            cp.sum(p, axis=1) == self.edges[side, period],
            p[:, : plain.storages] == charge - discharge,
            charge <= charging @ np.diag(plain.most_charge),
            discharge <= (1 - charging) @ np.diag(plain.most_discharge),
        ]
        if self._network == "dc":
            flow = p @ plain.flow_per_mw
            self.rows += [flow <= each * plain.rating, flow >= -each * plain.rating]
        else:  # for cases whose ratings never bind
            w = plain.squared_voltages(p, cp.multiply(p, plain.q_per_p[period]))
            self.rows += [w >= each * plain.vm_min**2, w <= each * plain.vm_max**2]
        return before @ np.diag(plain.keep) + plain.gain(charge, discharge)

    def problem(self, objective=None):
        widths = self.edges[1] - self.edges[0]
        goal = self.plain.weights @ widths if objective is None else objective(widths)
        return cp.Problem(cp.Maximize(goal), self.rows)


def _optimum(problem):
    is_linear = problem.is_qp() and problem.objective.expr.is_pwl()
    return problem.solve(solver="HIGHS" if is_linear else "CLARABEL")


def _all_corners(case, network, make_signs):
    program = _Program(case, network)
    plain = program.plain
    low, high = (cp.Variable((plain.periods + 1, plain.storages)) for _ in range(2))
    capacity = np.tile(plain.capacity, (plain.periods + 1, 1))
    program.rows += [low[0] == plain.start, high[0] == plain.start, low >= 0, high <= capacity]
    points = np.array(list(product(range(plain.periods), *[(0, 1)] * (1 + plain.storages))))
    points = points[(points[:, 0] > 0) | ~points[:, 2:].any(axis=1)]  # the first box is a point
    period = points[:, 0]
    side = points[:, 1]
    full = points[:, 2:]
    signs = make_signs(full.shape)
    before = cp.multiply(full, high[period]) + cp.multiply(1 - full, low[period])
    after = program.serve(period, side, before, signs)
    program.rows += [after >= low[period + 1], after <= high[period + 1]]
    return program, signs


def rectangular(case, network="dc", objective=None):
    """Convex storages."""
    return _optimum(_all_corners(case, network, lambda shape: None)[0].problem(objective))


def rectangular_by_binaries(case):
    """General storages."""
    program, _ = _all_corners(case, "dc", lambda shape: cp.Variable(shape, boolean=True))
    return program.problem().solve(solver="HIGHS", mip_rel_gap=1e-7)


def rectangular_by_signs(case):
    """General storages: one linear program for each choice of charging or discharging."""
    program, signs = _all_corners(case, "dc", cp.Parameter)
    problem = program.problem()
    values = []
    for choice in product((0, 1), repeat=signs.size):
        signs.value = np.reshape(choice, signs.shape)
        values.append(problem.solve(solver="CLARABEL"))
    return max(values)


def all_sequences(case, network="dc", *, foresight, objective=None):
    """Two-Stage with `foresight`; without, sequences share their beginnings: the multistage."""
    program = _Program(case, network)
    plain = program.plain
    sequences = np.array(list(product((0, 1), repeat=plain.periods)))
    energy = np.tile(plain.start, (len(sequences), 1))
    for t in range(plain.periods):
        after = program.serve(np.full(len(sequences), t), sequences[:, t], energy)
        energy = cp.Variable(after.shape, nonneg=True)
        program.rows += [energy == after, energy <= np.tile(plain.capacity, (len(sequences), 1))]
        if not foresight:
            alike = 2 ** (plain.periods - 1 - t)
            program.rows.append(energy == energy[np.arange(len(sequences)) // alike * alike])
    return _optimum(program.problem(objective))


def least_import_of_the_cone(case, period):
    """The branch flow model's relaxation, without storage; lines must point away from the slack."""
    plain = Plain(case)
    p = cp.Variable(plain.lower.shape[1])
    sent_p, sent_q, current, w = (cp.Variable(len(plain.r)) for _ in range(4))
    w_from = plain.leaves @ w + 1 - plain.leaves.sum(axis=1)
    lost_p = cp.multiply(plain.r, current)
    lost_q = cp.multiply(plain.x, current)
    q = cp.multiply(plain.q_per_p[period], p)
    drop = cp.multiply(plain.r, 2 * sent_p - lost_p) + cp.multiply(plain.x, 2 * sent_q - lost_q)
    rows = [
        p >= plain.lower[period],
        p <= plain.upper[period],
        (sent_p - lost_p) @ plain.enters - sent_p @ plain.leaves == p @ plain.at_node,
        (sent_q - lost_q) @ plain.enters - sent_q @ plain.leaves == q @ plain.at_node,
        plain.enters @ w == w_from - drop,
        cp.SOC(current + w_from, cp.vstack([2 * sent_p, 2 * sent_q, current - w_from])),
        current <= np.minimum(plain.rating, 100) ** 2,
        w >= plain.vm_min**2,
        w <= plain.vm_max**2,
    ]
    return cp.Problem(cp.Minimize(cp.sum(p) + cp.sum(lost_p)), rows).solve(solver="CLARABEL")

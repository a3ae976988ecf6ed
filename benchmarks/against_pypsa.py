"""The cheapest day against PyPSA's: `python -m benchmarks.against_pypsa`. Install PyPSA first.

Both solve the meshed 5-bus case with lossy storages in the DC model, over 24 hours.
"""

from __future__ import annotations

import logging

import numpy as np
import pypsa

import pandapower_flexagg as fa

from . import cases
from .common import print_table, quieten


def _add_ranged(network: pypsa.Network, name: str, bus: int, least, most) -> None:
    """A generator between two series of MW."""
    network.add(
        "Generator",
        name,
        bus=str(bus),
        p_nom=1.0,
        p_min_pu=np.asarray(least),
        p_max_pu=np.asarray(most),
    )


def _their_cost(case: cases.Case, prices: np.ndarray) -> float:
    net = case.net
    profiles = case.profiles
    network = pypsa.Network()
    network.set_snapshots(profiles["load", "p_mw"].index)
    kv = net.bus.vn_kv.iloc[0]
    network.add("Bus", net.bus.index.astype(str), v_nom=kv)
    for row, line in net.line.iterrows():
        ends = {"bus0": str(line.from_bus), "bus1": str(line.to_bus)}
        ohms = line.x_ohm_per_km * line.length_km
        mva = 3**0.5 * kv * line.max_i_ka
        network.add("Line", f"line {row}", **ends, x=ohms, s_nom=mva)
    grid = str(net.ext_grid.bus.iloc[0])
    network.add("Generator", "import", bus=grid, p_nom=1e4, p_min_pu=-1.0, marginal_cost=prices)
    for row, bus in net.load.bus.items():
        least, most = (-profiles["load", column][row] for column in ("max_p_mw", "min_p_mw"))
        _add_ranged(network, f"load {row}", bus, least, most)
    for row, bus in net.sgen.bus.items():
        available = profiles["sgen", "p_mw"][row]
        _add_ranged(network, f"sgen {row}", bus, 0 * available, available)
    for row, unit in net.storage.iterrows():
        keep = (1 - unit.self_discharge_percent_per_day / 100) ** (1 / 24)
        network.add(
            "StorageUnit",
            f"storage {row}",
            bus=str(unit.bus),
            p_nom=1.0,
            p_min_pu=-unit.max_p_mw,
            p_max_pu=-unit.min_p_mw,
            max_hours=unit.max_e_mwh,
            # PyPSA has no standing loss in the first hour.
            state_of_charge_initial=keep * unit.soc_percent / 100 * unit.max_e_mwh,
            efficiency_store=unit.charge_efficiency_percent / 100,
            efficiency_dispatch=unit.discharge_efficiency_percent / 100,
            standing_loss=1 - keep,
        )
    network.optimize(log_to_console=False)
    return float(network.generators_t.p["import"] @ prices)


def main() -> None:
    quieten()
    logging.disable(logging.WARNING)
    rows: list[dict[str, object]] = []
    for seed in range(5):
        case = cases.mesh5(24, 5, seed)
        prices = np.random.default_rng(seed).uniform(30, 130, 24)
        ours = fa.schedule(case.net, case.profiles, prices=prices, network="dc").cost
        theirs = _their_cost(case, prices)
        costs = {"`schedule`": f"{ours:.2f}", f"PyPSA {pypsa.__version__}": f"{theirs:.2f}"}
        rows.append({"Seed": seed, **costs, "Difference": f"{100 * (ours / theirs - 1):.4f} %"})
    print_table(rows)


if __name__ == "__main__":
    main()

"""What one more element with a cost does to the other costs in pandapower's OPF."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.topology import unsupplied_buses

from ..errors import Fault, shortlist

COST_TABLES = ("poly_cost", "pwl_cost")
_FIXED_BY_DEFAULT = ("sgen", "load", "storage")


def reason_against_piecewise(net: pandapowerNet) -> str | None:
    """Why the net's first piecewise cost would change or break its OPF."""
    if net.poly_cost[["cp2_eur_per_mw2", "cq2_eur_per_mvar2"]].fillna(0).to_numpy().any():
        return "other costs of this net are quadratic"
    if net.pwl_cost.empty and net.poly_cost["cq1_eur_per_mvar"].fillna(0).any():
        return "pandapower would drop this net's costs of reactive power beside a piecewise one"
    return None


def free_sgen_index(net: pandapowerNet) -> int:
    """One that no sgen has, and no cost that a dropped sgen has left behind."""
    used = list(net.sgen.index)
    for name in COST_TABLES:
        costs = net[name]
        used.extend(costs["element"][costs["et"] == "sgen"])
    return int(max(used, default=-1)) + 1


def live_buses(net: pandapowerNet) -> pd.Index:
    """Those that are in service and connected to a slack."""
    in_service = net.bus.index[net.bus["in_service"].astype(bool)]
    return in_service.difference(list(unsupplied_buses(net)))


def misplaced_costs(net: pandapowerNet) -> Iterator[Fault]:
    """Costs of elements that the OPF leaves out, which it charges to the last one that it has.

    That happens where an element with a higher index in the same table takes part.
    """
    optimised = _optimised(net, live_buses(net))
    last = {table: max(rows, default=-1) for table, rows in optimised.items()}
    for name in COST_TABLES:
        owners = net[name][["et", "element"]]
        stray = np.array(
            [
                element < last.get(table, -1) and element not in optimised[table]
                for table, element in owners.itertuples(index=False)
            ],
            bool,
        )
        if stray.any():
            elements = shortlist(f"{table} {row}" for table, row in owners[stray].to_numpy())
            text = (
                f"is the cost of {elements}, which the OPF cannot move, being out of service, not "
                "controllable or gone. pandapower charges it to another element, which may now be "
                f"the new sgen. Drop it from net.{name}."
            )
            yield Fault(text, name, tuple(owners.index[stray]))


def _optimised(net: pandapowerNet, buses: pd.Index) -> dict[str, pd.Index]:
    """The rows that take part in the OPF, by table."""
    rows = {}
    for name in ("ext_grid", "gen", *_FIXED_BY_DEFAULT):
        table = net[name]
        active = table["in_service"].astype(bool) & table["bus"].isin(buses)
        if name in _FIXED_BY_DEFAULT:
            active &= is_controllable(table)
        rows[name] = table.index[active]
    # pandapower appends two gens for each dcline, which come after those of the net.
    lines = net.dcline
    in_service = lines["in_service"].astype(bool)
    rows["dcline"] = lines.index[in_service]
    if in_service.any():
        first_appended = max(net.gen.index, default=-1) + 1
        rows["gen"] = rows["gen"].append(pd.Index([first_appended]))
    return rows


def is_controllable(table: pd.DataFrame) -> pd.Series:
    """For sgens, loads and storages, where the OPF takes an empty cell as False."""
    flags = table.get("controllable", pd.Series(data=False, index=table.index))
    return flags.astype(object).where(flags.notna(), other=False).astype(bool)

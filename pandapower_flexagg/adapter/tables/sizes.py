"""The largest inputs that are read. Past them, memory would run out before any answer came."""

from __future__ import annotations

from ...core.case import DEVICE_TABLES
from .cleaning import Tables
from .findings import Findings

MAX_BUSES = 200_000
MAX_PERIODS = 40_000
MAX_BUS_PERIODS = 20_000_000
MAX_ELEMENT_PERIODS = 20_000_000
MAX_DEVICE_PERIODS = 5_000_000
# pandapower allocates lookup arrays as long as the largest index.
MAX_INDEX = 100_000_000


def fits(tables: Tables, periods: int, findings: Findings) -> bool:
    """Check the sizes before anything is allocated per period."""
    before = len(findings.faults)
    buses = len(tables["bus"])
    elements = sum(len(tables[name]) for name in DEVICE_TABLES)
    devices = sum(
        int((tables[name]["controllable"] & tables[name]["in_service"]).sum())
        for name in DEVICE_TABLES
    )
    shorter = "split the horizon, for example into days for aggregate_many"
    for count, limit, what, cure in (
        (buses, MAX_BUSES, "buses", "aggregate each substation's grid on its own"),
        (periods, MAX_PERIODS, "periods", shorter),
        (buses * periods, MAX_BUS_PERIODS, "buses times periods", shorter),
        (elements * periods, MAX_ELEMENT_PERIODS, "elements times periods", shorter),
        (devices * periods, MAX_DEVICE_PERIODS, "controllable elements times periods", shorter),
    ):
        if count > limit:
            findings.add(f"{count:,} {what} are more than the limit of {limit:,}; {cure}")
    for name in ("bus", "gen", "ext_grid"):
        rows = tables[name].index
        text = f"is above {MAX_INDEX:,}; renumber with create_continuous_elements_index"
        findings.flag(name, rows, None, rows.to_numpy() > MAX_INDEX, text)
    return len(findings.faults) == before

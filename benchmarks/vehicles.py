"""Real charging sessions on a low-voltage grid: `python -m benchmarks.vehicles FILE`.

FILE is a CSV with `charge_point`, `arrival`, `departure` and `energy_kwh`, such as the Norwegian
home charging sessions of January 2020 (Zenodo record 13896176, CC BY 4.0). The charge points are
dealt out to the houses of a SimBench grid.
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd

import pandapower_flexagg as fa

from .common import hardware, print_table, quieten

GRID = "1-LV-semiurb5--2-sw"
FIRST_DAY = pd.Timestamp("2020-01-13")
CHARGER_MW = 0.011
CROWDED_GRID = "1-LV-rural3--2-sw"
CROWD = 500
TO_SIMBENCH = pd.Timestamp("2016-01-11") - FIRST_DAY  # a Monday too
DAY = pd.Timedelta(days=1)


def read_stays(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, parse_dates=["arrival", "departure"]).dropna()
    hours = (table["departure"] - table["arrival"]) / pd.Timedelta(hours=1)
    table = table.assign(energy_mwh=table["energy_kwh"] / 1e3)[hours > 0]
    table["max_p_mw"] = np.maximum(CHARGER_MW, table["energy_mwh"] / hours)
    return table.assign(**{name: table[name] + TO_SIMBENCH for name in ("arrival", "departure")})


def crowded(stays: pd.DataFrame, day: pd.Timestamp) -> pd.DataFrame:
    """The first stays of the records, all moved to arrive on one day."""
    stays = stays[:CROWD]
    shift = day - stays["arrival"].dt.normalize()
    times = {name: stays[name] + shift for name in ("arrival", "departure")}
    return stays.assign(**times, charge_point=np.arange(len(stays)))


def at_houses(net, stays: pd.DataFrame) -> pd.DataFrame:
    houses = net.load["bus"].unique()
    return stays.assign(bus=houses[stays["charge_point"] % len(houses)])


def _day(code: str, day: pd.Timestamp, stays: pd.DataFrame) -> dict[str, object]:
    net, profiles = fa.examples.simbench(code, day.date())
    stays = at_houses(net, stays)
    began = time.perf_counter()
    cars = fa.add_vehicles(net, profiles, stays)
    planned = fa.schedule(net, profiles)
    between = time.perf_counter()
    flex = fa.offer(net, profiles, baseline=planned, block="4h")
    ended = time.perf_counter()
    key = ("storage", "p_mw")
    moved = (planned.profiles[key][cars] - profiles[key][cars]).clip(lower=0).sum().sum() * 250
    up, down = 1e3 * flex.band[["up_mw", "down_mw"]].mean()
    stress = fa.stress_test(net, flex, sequences=3)
    return {
        "Day": f"{day:%a %d %b}",
        "Stays": len(cars),
        "Charged, of it later (kWh)": f"{250 * profiles[key][cars].sum().sum():.0f}, {moved:.0f}",
        "Up, down (kW)": f"{up:.0f}, {down:.0f}",
        "Schedule, offer (s)": f"{between - began:.1f}, {ended - between:.1f}",
        "Schedule valid": fa.validate(net, planned).ok,
        "Stressed periods, failures": f"{stress.sequences.periods.sum()}, {len(stress.violations)}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--days", type=int, default=7)
    args = parser.parse_args()
    quieten()
    print(hardware(), end="\n\n")
    stays = read_stays(args.file)
    first = FIRST_DAY + TO_SIMBENCH
    rows = [_day(GRID, first + number * DAY, stays) for number in range(args.days)]
    print_table([*rows, _day(CROWDED_GRID, first, crowded(stays, first))])


if __name__ == "__main__":
    main()

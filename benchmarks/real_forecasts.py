"""Offers on real solar and wind forecasts: `python -m benchmarks.real_forecasts FILE`.

FILE is a CSV of quarter hours in shares of the installed capacity: a `time` column, and for
`solar` and `wind` the columns `<kind>_measured`, `_day_ahead` and `_recent`, the last two also
with `_p10` and `_p90`. Elia Open Data (CC BY 4.0) publishes such series for Belgium. They drive the
solar and wind units of SimBench MV-rural, whose loads and other units follow their forecasts.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import pandapower_flexagg as fa

from .common import hardware, print_table, quieten

GRID = "1-MV-rural--2-sw"
SGEN = ("sgen", "p_mw")
FIRST_SIMBENCH_DAY = 60  # 1 March
# The forecast, whether its P10 to P90 is covered, and the hours between offers
STRATEGIES = {
    "Day-ahead, error ignored": ("day_ahead", False, 24),
    "Day-ahead, P10 to P90": ("day_ahead", True, 24),
    "Every 4 h, recent P10 to P90": ("recent", True, 4),
}


def _series(path: Path, days: int) -> pd.DataFrame:
    """The first days, with their gaps bridged."""
    table = pd.read_csv(path, index_col="time", parse_dates=True)
    index = pd.date_range(table.index[0], periods=96 * days, freq="15min")
    if index[-1] > table.index[-1]:
        raise SystemExit(f"{path} has fewer than {days} days.")
    table = table.reindex(index)
    print(f"{table.isna().any(axis=1).sum()} of {len(table)} periods have a gap, which is bridged.")
    return table.interpolate(limit_direction="both").clip(0, 1)


def _grid(index: pd.DatetimeIndex):
    # One more day makes up for the hour that the clock change takes.
    days = [fa.examples.simbench(GRID, FIRST_SIMBENCH_DAY + k) for k in range(len(index) // 96 + 1)]
    net, first = days[0]
    joined = {key: pd.concat([day[1][key] for day in days]) for key in first}
    return net, {key: frame.iloc[: len(index)].set_axis(index) for key, frame in joined.items()}


def _sgens(net, own: pd.DataFrame, series: pd.DataFrame, column: str) -> pd.DataFrame:
    frame = own.copy()
    for kind, pattern in (("solar", "PV|lv_RES"), ("wind", "Wind")):
        units = net.sgen[net.sgen["type"].str.contains(pattern)]
        frame[units.index] = np.outer(series[f"{kind}_{column}"], units["sn_mva"])
    return frame


def _row(name: str, report: fa.Backtest, hours: int) -> dict[str, object]:
    table = report.table
    totals = report.totals
    promised = table["in_range"].groupby(np.arange(len(table)) // (4 * hours)).cummin()
    kept = table["delivered"] & table["limits_kept"]
    return {
        "Offers": name,
        "Up, down (MW)": f"{totals.mean_up_mw:.2f}, {totals.mean_down_mw:.2f}",
        "In range": f"{totals.in_range_percent:.1f} %",
        "Delivered": f"{totals.delivered_percent:.1f} %",
        "Missed of requested (MWh)": f"{totals.missed_mwh:.2f} of {totals.requested_mwh:.0f}",
        "Periods beyond a limit": int(totals.periods_beyond_limits),
        "Kept while the promise held": f"{kept[promised].sum()} of {promised.sum()}",
        "Notes": len(report.notes),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--days", type=int, default=14)
    parser.add_argument("--plots", type=Path, help="a folder for a picture of each run")
    args = parser.parse_args()
    quieten()
    print(hardware(), end="\n\n")
    series = _series(args.file, args.days)
    net, profiles = _grid(series.index)
    own = profiles[SGEN]
    rows = []
    actual = {SGEN: _sgens(net, own, series, "measured")}
    for number, (name, (forecast, covered, hours)) in enumerate(STRATEGIES.items()):
        expected, *ends = (_sgens(net, own, series, forecast + end) for end in ("", "_p10", "_p90"))
        options = {"every": f"{hours}h", "block": "4h"}
        if covered:
            options["forecast_error"] = {"sgen": (np.minimum(*ends), np.maximum(*ends))}
        given = {key: each for key, each in profiles.items() if key[0] != "sgen"} | {SGEN: expected}
        report = fa.backtest(net, given, actual, **options)
        print(report, flush=True)
        rows.append(_row(name, report, hours))
        if args.plots:
            report.plot().figure.savefig(args.plots / f"backtest-{number}.png")
    print_table(rows)


if __name__ == "__main__":
    main()

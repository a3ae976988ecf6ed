"""How often `stress_test` finds a limit that is slightly off: `python -m benchmarks.stress_power`.

Each seed gives a small grid and one limit. An offer or a band is made with that limit 1 % or
0.0005 pu too loose, and tested against the true limit. The limit binds if the result differs by
more than 1 kW from the one that is made with the true limit. The case is caught if the report names
that very limit.

A result can keep the true limit all the same, since it holds for a whole deadband that discrete
taps may never reach. So a case that is not caught is dispatched at 360 random corners, and counts
as missed if `runpp` finds the limit broken at any of them.
"""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import pandapower_flexagg as fa

from .common import hardware, print_table, quieten
from .loose_limits import LooseCase, binds, breaks_at_a_corner, draw_case

# A longer test begins with the shorter one, so the first of these that catches a case settles it.
# The last is the default.
LENGTHS = (2, 7, 10)
FIRST_AIMED = 7


def catching_sequence(case: LooseCase, flex: fa.Flexibility) -> int | None:
    """The number of the first sequence that breaks the true limit, counted from 1."""
    limit = case.limit
    for sequences in LENGTHS:
        report = fa.stress_test(case.net, flex, sequences=sequences)
        found = report.violations
        named = (found.table == limit.table) & (found.element == limit.row)
        named &= (found.quantity == limit.quantity) & np.isclose(found.limit, limit.value)
        if named.any():
            return report.sequences.index.get_loc(found.sequence[named].iloc[0]) + 1
    return None


def _run(seed: int, also_true: bool) -> dict[str, object]:
    quieten()
    case = draw_case(seed)
    row: dict[str, object] = {"seed": seed, **case.labels}
    try:
        true = case.make(case.net)
        loose = case.make(case.loose_net)
    except fa.InfeasibleError:
        return row | {"outcome": "no result exists"}
    if not binds(true, loose):
        return row | {"outcome": "the limit does not bind"}
    sequence = catching_sequence(case, loose)
    if sequence is None and not breaks_at_a_corner(case, loose, np.random.default_rng(seed)):
        return row | {"outcome": "binds, but neither search breaks the true limit"}
    row |= {"outcome": "counted", "sequence": sequence}
    if also_true:
        row["true fails"] = not fa.stress_test(case.net, true).ok
    return row


def _summary(name: str, part: pd.DataFrame) -> dict[str, object]:
    row = {
        "Cases": name,
        "Count": len(part),
        "Caught": int(part.sequence.notna().sum()),
        "Caught by the six drawn sequences": int((part.sequence < FIRST_AIMED).sum()),
    }
    if "true fails" in part:
        row["Failures under the true limit"] = int(part["true fails"].sum())
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=100, help="how many to count")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--also-true", action="store_true", help="stress the correct results too")
    parser.add_argument("--workers", type=int, help="processes; by default one per core")
    args = parser.parse_args()
    print(hardware(), end="\n\n")

    rows = []
    outcomes: Counter[object] = Counter()
    with ProcessPoolExecutor(args.workers) as pool:
        while missing := args.cases - outcomes["counted"]:
            first = args.first_seed + len(rows)
            run = partial(_run, also_true=args.also_true)
            for row in pool.map(run, range(first, first + missing)):
                print(row, file=sys.stderr, flush=True)
                outcomes[row["outcome"]] += 1
                rows.append(row)
    table = pd.DataFrame(rows).query("outcome == 'counted'")
    summaries = [
        _summary(f"{label}: {value}", part)
        for label in ("call", "limit", "errors", "taps", "grid")
        for value, part in table.groupby(label)
    ]
    print_table([*summaries, _summary("all", table)])
    print(f"{len(rows)} seeds:", ", ".join(f"{name} ({n})" for name, n in outcomes.items()))
    print("Missed seeds:", table.seed[table.sequence.isna()].tolist())


if __name__ == "__main__":
    main()

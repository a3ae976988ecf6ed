"""Random small grids, in search of misses, false refusals and raw exceptions.

`python -m benchmarks.random_grids` prints each failure as it is found, and then the mix of cases.
"""

from __future__ import annotations

import argparse
import logging
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

from ..common import hardware, print_table, quieten
from . import calls
from .generator import build
from .verdicts import Outcome, Verdict

_TABLES = ("bus", "ext_grid", "line", "trafo", "trafo3w", "load", "sgen", "gen", "storage")
_LINE_LENGTH = 260


def seed_range(text: str) -> range:
    first, _, last = text.partition("-")
    seeds = range(int(first), int(last or first) + 1)
    if not seeds:
        raise argparse.ArgumentTypeError(f"{text} ends before it begins")
    return seeds


def outcomes(seeds: list[int], workers: int) -> Iterator[Outcome]:
    if workers == 1:
        yield from map(calls.run, seeds)
        return
    with ProcessPoolExecutor(workers, initializer=quieten) as pool:
        yield from pool.map(calls.run, seeds)


def show(seed: int) -> Outcome:
    """Prints the case, and each call and request as it is made."""
    case = build(seed)
    print(", ".join(sorted(case.features)), end="\n\n")
    for table in (*_TABLES, "poly_cost", "pwl_cost"):
        if len(case.net[table]):
            print(
                table, case.net[table].dropna(axis=1, how="all").to_string(), sep="\n", end="\n\n"
            )
    for controller in case.net.controller.object:
        print(
            controller, {name: value for name, value in vars(controller).items() if "vm_" in name}
        )
    for key, frame in case.profiles.items():
        print(key, frame.to_string(), sep="\n", end="\n\n")
    if case.schedule_options is not None:
        print("baseline = schedule with", case.schedule_options)
    print(case.call, "with", case.options, end="\n\n")
    calls.logger.addHandler(logging.StreamHandler(sys.stdout))
    calls.logger.setLevel(logging.INFO)
    calls.logger.propagate = False
    return calls.run(seed)


def report(found: list[Outcome]) -> None:
    rows = []
    for verdict in Verdict:
        seeds = [each.seed for each in found if each.verdict is verdict]
        named = " ".join(map(str, seeds)) if verdict.failed else ""
        rows.append({"Verdict": verdict.value, "Cases": len(seeds), "Failing seeds": named})
    print_table(rows)
    binding = Counter(kind for each in found for kind in each.binding)
    binding["any"] = sum(bool(each.binding) for each in found)
    print_table([{"Binding limit": kind, "Cases": binding[kind]} for kind in sorted(binding)])
    features = Counter(name for each in found for name in each.features)
    print_table([{"Feature": name, "Cases": features[name]} for name in sorted(features)])
    flows = sum(each.judged_flows for each in found)
    seconds = sum(each.cpu_seconds for each in found) / len(found)
    slowest = max(found, key=lambda each: each.cpu_seconds)
    print(
        f"{flows} power flows were judged. A seed took {seconds:.1f} s of CPU on average, and seed "
        f"{slowest.seed} took {slowest.cpu_seconds:.1f} s.\n{hardware()}"
    )


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.random_grids", description=__doc__)
    parser.add_argument(
        "seeds",
        nargs="*",
        type=seed_range,
        default=[range(500)],
        help="such as 7 or 0-499 (default)",
    )
    parser.add_argument("--workers", type=int, default=1, help="the number of processes")
    parser.add_argument("--show", type=int, metavar="SEED", help="print only this seed, in detail")
    args = parser.parse_args()
    quieten()
    if args.show is not None:
        outcome = show(args.show)
        print(outcome)
        return int(outcome.verdict.failed)
    found = []
    for outcome in outcomes([seed for each in args.seeds for seed in each], args.workers):
        found.append(outcome)
        if outcome.verdict.failed:
            print(str(outcome)[:_LINE_LENGTH], flush=True)
    print()
    report(found)
    return int(any(each.verdict.failed for each in found))


if __name__ == "__main__":
    sys.exit(main())

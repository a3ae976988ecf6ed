"""Draws the keywords with which an offer chooses its baseline and its bids, and checks the bids."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.random import Generator

from .case import Case
from .verdicts import Finding, Verdict

_SHARE_THAT_TRADES = 0.5
_COMMITTED_SHARE = 0.8  # of a reserve that was offered, so that it can surely be held
_ROUNDING = 1e-9


def draw_trading(case: Case, rng: Generator) -> None:
    if case.call != "offer" or rng.random() >= _SHARE_THAT_TRADES:
        return
    shares = {"bid_step_mw": 0.35, "min_bid_mw": 0.2}
    drawn = {
        "bid_step_mw": case.unit_mw * rng.choice([0.02, 0.1, 0.25]),
        "min_bid_mw": case.unit_mw * rng.choice([0.05, 0.3]),
        "prices": rng.uniform(rng.choice([-20.0, 5.0]), 40.0, case.periods).round(1),
        "peak_price": rng.uniform(5.0, 100.0),
        "planned_soc_percent": case.options.get("final_soc_percent"),  # known to be within reach
    }
    if case.schedule_options is None:
        shares |= {"prices": 0.8, "peak_price": 0.3, "planned_soc_percent": 0.5}
    for name, share in shares.items():
        if rng.random() < share and drawn[name] is not None:
            case.options[name] = drawn[name]
            case.features.add(f"offer({name})")
    if "planned_soc_percent" in case.options:
        del case.options["final_soc_percent"]
        case.features.discard("offer(final_soc_percent)")
    if rng.random() < 0.4:
        case.features.add("offer(committed_mw)")


def award(case: Case, band: pd.DataFrame) -> pd.DataFrame:
    """What is sold of an offer. Whole bids are taken whole."""
    has_bids = {"bid_step_mw", "min_bid_mw"} & set(case.options)
    share = 1.0 if has_bids else _COMMITTED_SHARE
    return share * band[["up_mw", "down_mw"]].set_axis(["up", "down"], axis=1)


def check_bids(case: Case, band: pd.DataFrame, committed: pd.DataFrame | None) -> None:
    reserves = band[["up_mw", "down_mw"]].to_numpy()
    bids = reserves[reserves > 0]
    steps = bids / case.options.get("bid_step_mw", np.inf)
    faults = {
        "a reserve is no multiple of the step": np.abs(steps - steps.round()) > _ROUNDING,
        "a reserve is below the least bid": bids < case.options.get("min_bid_mw", 0) - _ROUNDING,
        "a commitment is not held": committed is not None and reserves < committed.to_numpy(),
    }
    for text, found in faults.items():
        if np.any(found):
            raise Finding(Verdict.MISS, f"offer: {text}")

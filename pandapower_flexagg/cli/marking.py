"""`--controllable`: making a stock net's devices flexible, with the assumptions said."""

from __future__ import annotations

import logging
from argparse import Namespace
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from ..adapter.tables.cleaning import as_numbers, clean_tables
from ..adapter.tables.findings import NO_LIMIT, Findings
from ..core.case import Profiles
from ..core.columns import POWER_LIMITS
from ..core.inputs import Inputs
from ..errors import InputError, shortlist
from .flags import flag_of
from .inverters import state_curve
from .load_shares import SHARE_COLUMN, SIDES, limit_at, set_by_share, share_of
from .messages import say
from .nets import read_net
from .values import MARKED_TABLES, marks

logger = logging.getLogger(__name__)

_LEAST_RECHARGE = 0.1  # of the energy that a storage's profile takes out


def read_marked_net(path: Path, args: Namespace) -> pandapowerNet:
    """The net with the flags applied. Applying them to the result again changes nothing."""
    net = read_net(path)
    state_curve(net, path, args)
    shares = marked_tables(args)
    if not shares:
        return net
    findings = Findings()
    cleaned = clean_tables(net, findings)
    findings.raise_any()
    tables = {name: _Table(net, name, cleaned[name]) for name in shares}
    for name, table in tables.items():
        if not table.in_service.any():
            logger.warning("%s has no %s in service to make controllable.", path, name)
        elif name == "sgen":
            _mark_sgens(table)
        elif name == "load":
            _mark_loads(net, table, shares[name], findings)
        else:
            _mark_storages(table, args.capacity_hours, args.initial_soc_percent, findings)
    findings.raise_any()
    if assumed := [line for table in tables.values() for line in table.assumed]:
        say("\n  ".join([f"Assumed for {path}:", *assumed]))
    return net


def marked_tables(args: Namespace) -> dict[str, float | None]:
    """The tables that --controllable names, each with its share if it has one."""
    found: dict[str, float | None] = {}
    for word in args.controllable or ():
        for name, share in marks(word).items():
            if found.setdefault(name, share) != share:
                raise InputError(f"--controllable gives {name} twice. Keep one share.")
    return found


def check_flags(args: Namespace) -> None:
    """Refuse the flags for storages if no storage is to be marked."""
    for name in ("capacity_hours", "initial_soc_percent"):
        if getattr(args, name, None) is not None and "storage" not in marked_tables(args):
            raise InputError(f"{flag_of(name)} needs --controllable storage. Add that.")


def warn_if_unmarked(net: pandapowerNet, path: Path, inputs: Inputs) -> None:
    """A result of a marked net is about to be used with the stock file."""
    now = clean_tables(net, Findings())
    lost = [
        name
        for name in MARKED_TABLES
        if name in inputs.tables
        and inputs.tables[name]["controllable"].any()
        and not now[name]["controllable"].any()
    ]
    if lost:
        share = share_of(inputs.tables["load"]) if "load" in lost else None
        words = [f"load={share:.9g}" if name == "load" and share else name for name in lost]
        logger.warning(
            "%s has no controllable %s, but the result was made with some. Give its output folder "
            "as the net, or repeat --controllable %s and the flags that went with it.",
            path,
            " or ".join(lost),
            " ".join(words),
        )


def warn_about_profiles(net: pandapowerNet, profiles: Profiles, names: Collection[str]) -> None:
    """Name the profiles that do not mean to a marked element what they meant before."""
    for name in names:
        wanted = profiles.get((name, "q_mvar"))
        if wanted is None or (name, "max_q_mvar") in profiles:
            continue
        table = clean_tables(net, Findings())[name].loc[wanted.columns]
        differs = ((wanted * table["scaling"] - table["max_q_mvar"]).abs() > 1e-6).any()
        lost = differs & (table["min_q_mvar"] == table["max_q_mvar"])
        if lost.any():
            logger.warning(
                "%s %s: the profile of q_mvar has no effect, as the reactive power is held. To "
                "follow it, repeat it as profiles of min_q_mvar and max_q_mvar.",
                name,
                shortlist(table.index[lost]),
            )
    power = profiles.get(("storage", "p_mw"))
    if "storage" in names and power is not None:
        draining = power.clip(lower=0).sum() < -_LEAST_RECHARGE * power.sum()
        if draining.any():
            logger.warning(
                "storage %s: the profile of p_mw hardly charges, so the schedule drains it. If it "
                "includes generation, as SimBench's do, leave those columns out.",
                shortlist(power.columns[draining]),
            )


class _Table:
    """One table of the net: its cells as the file gave them, and what was assumed since."""

    def __init__(self, net: pandapowerNet, name: str, cleaned: pd.DataFrame) -> None:
        self._net = net
        self._name = name
        limits = cleaned.filter([*POWER_LIMITS, "sn_mva"])
        self.given = cleaned.assign(**limits.where(limits.abs() < NO_LIMIT))
        self.in_service = cleaned["in_service"]
        self.newly_marked = self.in_service & ~cleaned["controllable"]
        self.assumed: list[str] = []

    def mark(self) -> None:
        self._net[self._name]["controllable"] = (
            self.given["controllable"] | self.in_service
        ).to_numpy()

    def assume(self, rows: pd.Series, text: str, **columns: ArrayLike) -> None:
        """Write the `columns` in these rows, and keep the `text` that tells the user so."""
        if not rows.any():
            return
        table = self._net[self._name]
        for column, values in columns.items():
            old = as_numbers(table[column])[0] if column in table else np.nan
            table[column] = np.where(rows, values, old)
        self.assumed.append(f"{self._name} {shortlist(rows.index[rows], 3)}: {text}")


def _mark_sgens(table: _Table) -> None:
    table.mark()
    limited = table.given[["min_p_mw", "max_p_mw"]].notna().any(axis=1)
    table.assume(
        table.newly_marked & ~limited, "can be curtailed to 0, from the profile or else p_mw"
    )
    table.assume(
        table.newly_marked & limited, "moves within its min_p_mw and max_p_mw, up to its profile"
    )
    _hold_reactive_power(table)


def _mark_loads(net: pandapowerNet, table: _Table, share: float | None, findings: Findings) -> None:
    table.mark()
    given = table.given
    missing = {
        column: table.in_service & (given[column].isna() | set_by_share(net, given, column))
        for column in SIDES
    }
    unlimited = missing["min_p_mw"] | missing["max_p_mw"]
    table.assume(table.newly_marked & ~unlimited, "moves within its min_p_mw and max_p_mw")
    if share is None:
        lacking = table.in_service & given[list(SIDES)].isna().any(axis=1)
        text = (
            "lacks min_p_mw or max_p_mw; give the share by which loads may move, as in "
            "--controllable load=0.2"
        )
        findings.flag("load", given.index, None, lacking.to_numpy(), text)
        return
    power = (given["p_mw"] * given["scaling"]).to_numpy()
    limits = {
        column: np.where(missing[column], limit_at(column, power, share), given[column])
        for column in SIDES
    }
    text = f"moves by up to {100 * share:g} % of its profile or else p_mw, and need not catch up"
    table.assume(unlimited, text, **limits, **{SHARE_COLUMN: share})


def _mark_storages(
    table: _Table, hours: float | None, soc_percent: float | None, findings: Findings
) -> None:
    table.mark()
    given = table.given
    newly_marked = table.newly_marked
    in_service = table.in_service
    table.assume(newly_marked, "idle on schedule, unless it has a profile", p_mw=0.0)
    # SimBench's storages come like this, and would give nothing.
    cannot_charge = newly_marked & (given["soc_percent"] == 0) & (given["max_p_mw"] == 0)
    capacity = _size_storages(table, cannot_charge, hours, findings)
    if soc_percent is not None:
        table.assume(in_service, f"starts at {soc_percent:g} %", soc_percent=soc_percent)
    else:
        half = 50 + 50 * given["min_e_mwh"].clip(lower=0) / capacity
        table.assume(
            in_service & given["soc_percent"].isna() | cannot_charge,
            "starts half full",
            soc_percent=half,
        )
    efficiencies = given.filter(like="efficiency")
    table.assume(
        newly_marked & efficiencies.isna().all(axis=1), "charges and discharges without losses"
    )
    _hold_reactive_power(table)


def _size_storages(
    table: _Table, cannot_charge: pd.Series, hours: float | None, findings: Findings
) -> pd.Series:
    """Fill in the power limits and the capacity, and return the latter."""
    given = table.given
    newly_marked = table.newly_marked
    in_service = table.in_service
    low = given["min_p_mw"]
    high = given["max_p_mw"].mask(cannot_charge)
    rating = given["sn_mva"]
    capacity = given["max_e_mwh"]
    larger = np.fmax(-low, high)
    open_ended = in_service & (low.isna() | high.isna())
    powers = [
        (rating, "a missing power limit is sn_mva"),
        (larger.where(larger > 0), "has the same power limit both ways"),
    ]
    if hours is not None:
        powers.append((capacity / hours, f"its power is max_e_mwh over {hours:g} h"))
    for power, text in powers:
        low = low.fillna(-power)
        high = high.fillna(power)
        table.assume(open_ended & power.notna(), text, min_p_mw=low, max_p_mw=high)
        open_ended &= power.isna()
    table.assume(cannot_charge, "may charge, though the file has it empty with max_p_mw = 0")
    table.assume(newly_marked & (larger > 1.001 * rating), "sn_mva caps its higher power limit")

    if hours is not None:
        derived = hours * np.fmin(np.fmax(-low, high), rating)
        table.assume(
            in_service & capacity.isna(), f"holds {hours:g} h at full power", max_e_mwh=derived
        )
        capacity = capacity.fillna(derived)
    unsized = in_service & capacity.isna()
    derive = ", or give the hours that it lasts at full power as --capacity-hours"
    for column, rows, text in (
        ("max_e_mwh", unsized & open_ended, "has neither capacity nor power; set it, and sn_mva"),
        ("max_e_mwh", unsized & ~open_ended, f"has no capacity; set it{derive}"),
        ("sn_mva", open_ended & ~unsized, f"has no power limit; set it{derive}"),
    ):
        findings.flag("storage", given.index, column, rows.to_numpy(), text)
    return capacity


def _hold_reactive_power(table: _Table) -> None:
    """Without limits an element may use its whole `sn_mva` circle, which no stock file means."""
    given = table.given
    free = (
        table.newly_marked
        & given["sn_mva"].notna()
        & given[["min_q_mvar", "max_q_mvar"]].isna().all(axis=1)
    )
    q_mvar = given["q_mvar"] * given["scaling"]
    table.assume(free, "reactive power stays at q_mvar", min_q_mvar=q_mvar, max_q_mvar=q_mvar)

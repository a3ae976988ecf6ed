"""The keywords of `offer`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.arrays import Floats, Ints
from ..core.case import Case
from ..errors import Fault, InputError, Keyword, Message, Setting
from ..formulation.product import Product
from ..results.dispatch import Dispatch
from . import flag_values
from .checks import (
    amount_faults,
    is_number,
    number_faults,
    per_period,
    switch_faults,
    weight_faults,
)
from .final_charge import FinalCharge, final_energy, final_faults
from .keywords import Flag, Series, keyword, rows_of
from .lengths import Block, block_numbers, block_starts, length_faults
from .schedule import PricedOptions
from .timed import has_times
from .windows import DIRECTIONS, Windows, window_faults, window_numbers


def _baseline_faults(name: str, baseline: object, periods: int | None) -> Iterator[Fault]:
    if not isinstance(baseline, Dispatch):
        yield Fault(
            f"{name} must be a Dispatch, not a {type(baseline).__name__}: an offer needs every "
            "device's power. Pass the result of `schedule`, or leave it out."
        )


def _budget_faults(name: str, hours: object, periods: int | None) -> Iterator[Fault]:
    if isinstance(hours, Mapping) and set(hours) == set(DIRECTIONS):
        good = all(is_number(each) and each >= 0 for each in hours.values())
    else:
        good = is_number(hours) and hours > 0
    if not good:
        cure = ' must be a positive number of hours, or a dict of hours for "up" and "down".'
        yield Fault(Message(Setting(name, hours), cure))


def _frame_faults(name: str, value: Any) -> Iterator[Fault]:
    if isinstance(value, pd.DataFrame) and not _has_both_directions(value):
        is_plain_column = value.shape[1] == 1 and value.columns[0] not in DIRECTIONS
        if not is_plain_column:
            yield Fault(f'A frame of {name} needs the columns "up" and "down", not {[*value]}.')


def _capacity_price_faults(name: str, prices: Any, periods: int | None) -> Iterator[Fault]:
    if faults := list(_frame_faults(name, prices)):
        yield from faults
        return
    columns = _columns(name, prices)
    if not all(map(has_times, columns.values())):  # else the periods decide which values count
        yield from weight_faults(columns, periods, result="offer")


def _commitment_faults(name: str, committed: Any, periods: int | None) -> Iterator[Fault]:
    if faults := list(_frame_faults(name, committed)):
        yield from faults
        return
    for label, column in _columns(name, committed).items():
        if not has_times(column):
            yield from amount_faults(label, column, periods)


def _rebound_faults(name: str, most: Any, periods: int | None) -> Iterator[Fault]:
    if is_number(most):
        if not most >= 0:
            yield Fault(Message(Setting(name, most), " must be 0 or more."))
    elif not has_times(most):
        yield from amount_faults(name, most, periods)


@dataclass(frozen=True, kw_only=True)
class OfferOptions(PricedOptions):
    """See `offer`."""

    baseline: Dispatch | None = keyword(
        None,
        check=_baseline_faults,
        flag=Flag(
            help="the output folder of flexagg schedule, or its schedule.json",
            unset="the safe schedule nearest to the net's own",
            metavar="PATH",
            saved_schedule=True,
            group="product",
        ),
    )
    block: Block = keyword(
        None,
        check=length_faults,
        flag=Flag(
            help="reserve is constant within each: a length such as 4h, counted from midnight, or "
            "a number of periods",
            unset="1",
            metavar="LENGTH",
            parse=flag_values.length,
            group="product",
        ),
    )
    windows: Windows = keyword(
        None,
        check=window_faults,
        flag=Flag(
            help="when reserve is offered, such as 17:00-19:00 or down=17:00-19:00 up=11:00-14:00; "
            "with dates as 2026-01-21T17:00/2026-01-21T19:00. Outside, storages make up for it",
            unset="always",
            metavar="WINDOW",
            parse=flag_values.windows,
            several=True,
            join=flag_values.joined_windows,
            group="product",
        ),
    )
    max_rebound_mw: float | ArrayLike | None = keyword(
        None,
        check=_rebound_faults,
        per_period=True,
        flag=Flag(
            help="the most that the import may leave the baseline outside the windows: a number, "
            "one per period, or a file",
            unset="only the grid limits it",
            metavar="MW",
            series=Series("max_rebound_mw", one_for_all=True),
            group="product",
        ),
    )
    symmetric: bool = keyword(
        default=False,
        check=switch_faults,
        flag=Flag(help="as much reserve up as down", group="product"),
    )
    activation_hours: float | Mapping[str, float] | None = keyword(
        None,
        check=_budget_faults,
        flag=Flag(
            help="hours of full activation in each direction, or as up=2,down=1",
            unset="unlimited",
            metavar="H",
            parse=flag_values.budget,
            group="product",
        ),
    )
    weights: ArrayLike | pd.DataFrame | None = keyword(
        None,
        check=_capacity_price_faults,
        per_period=True,
        flag=Flag(
            help="capacity prices: one number per period, or a file with times and weights, or "
            "with the columns time, up and down",
            unset="reserve is shared fairly",
            metavar="W",
            series=Series("weight", by_direction=True),
            group="product",
        ),
    )

    committed_mw: ArrayLike | pd.DataFrame | None = keyword(
        None,
        check=_commitment_faults,
        per_period=True,
        flag=Flag(
            help="reserve that is already sold, in the forms of --weights",
            metavar="MW",
            series=Series("committed_mw", by_direction=True),
            group="product",
        ),
    )
    planned_soc_percent: FinalCharge = keyword(
        None,
        check=final_faults,
        flag=Flag(
            help="the baseline's least charge after the last period, or 'initial'",
            metavar="PERCENT",
            parse=flag_values.final_charge,
        ),
    )
    bid_step_mw: float | None = keyword(
        None,
        check=number_faults,
        flag=Flag(
            help="each reserve is a multiple of it", metavar="MW", parse=float, group="product"
        ),
    )
    min_bid_mw: float | None = keyword(
        None,
        check=number_faults,
        flag=Flag(
            help="each reserve is 0 or at least this", metavar="MW", parse=float, group="product"
        ),
    )

    def faults(self, periods: int | None) -> Iterator[Fault]:
        yield from super().faults(periods)
        for name in ("prices", "peak_price", "planned_soc_percent"):
            if self.baseline is not None and getattr(self, name) is not None:
                cause = Message(" is never moved, so it excludes ", Keyword(name))
                yield Fault(Message("A given ", Keyword("baseline"), cause, ". Leave one out."))

    def product(self, case: Case, windows: Ints | None = None) -> Product:
        """What is sold, on the periods of the case. Numbered `windows` replace the keyword."""
        if windows is None:
            windows = window_numbers(self.windows, case.index, case.hours)
        blocks = block_numbers(self.block, case.index, case.hours)
        if windows is not None and self.block is None:
            blocks = np.zeros(case.periods, int)  # each window is one block
        return Product(
            blocks=blocks,
            symmetric=bool(self.symmetric),
            prices=self.capacity_prices(case),
            hours=_budget(self.activation_hours),
            windows=windows,
            max_rebound=self._max_rebound(case),
            committed=self._committed(case),
            bid_step=float(self.bid_step_mw or 0) or None,
            min_bid=float(self.min_bid_mw or 0) or None,
            import_prices=self.import_prices(case),
            peak_price=float(self.peak_price or 0) or None,
            planned_energy=final_energy(self.planned_soc_percent, case, "planned_soc_percent"),
        )

    def _committed(self, case: Case) -> Floats | None:
        """(2, periods) the MW of the `DIRECTIONS`."""
        if self.committed_mw is None:
            return None
        columns = self._columns_on_periods("committed_mw", self.committed_mw, case)
        for label, column in columns.items():
            if faults := list(amount_faults(label, column, case.periods)):
                raise InputError(faults)
        return np.broadcast_to(list(columns.values()), (2, case.periods)).copy()

    def _max_rebound(self, case: Case) -> Floats | None:
        name = "max_rebound_mw"
        if self.max_rebound_mw is None:
            return None
        if is_number(self.max_rebound_mw):
            return np.full(case.periods, float(self.max_rebound_mw))
        most = per_period(name, self.max_rebound_mw, case.index, hours=case.hours)
        if faults := list(amount_faults(name, most, case.periods)):
            raise InputError(faults)
        return most

    def capacity_prices(self, case: Case) -> Floats | None:
        """(2, periods) the weights of the `DIRECTIONS`."""
        if self.weights is None:
            return None
        columns = self._columns_on_periods("weights", self.weights, case)
        if faults := list(weight_faults(columns, case.periods, result="offer")):
            raise InputError(faults)
        return np.broadcast_to(list(columns.values()), (2, case.periods)).copy()

    def on_periods(self, case: Case) -> Self:
        """With one row per period of the case in each keyword that is per period."""
        tables: dict[str, Any] = {}
        for name, value in self.per_period_values().items():
            if is_number(value):  # it holds in every period
                continue
            columns = list(self._columns_on_periods(name, value, case).values())
            if _has_both_directions(value):
                tables[name] = pd.DataFrame(dict(zip(DIRECTIONS, columns, strict=True)))
            else:
                tables[name] = pd.Series(columns[0])
        return replace(self, **tables)

    def cut_to(self, rows: slice) -> Self:
        """For some of the periods that `on_periods` has laid out."""
        return replace(self, **rows_of(self.per_period_values(), rows))

    def _columns_on_periods(self, name: str, value: Any, case: Case) -> dict[str, Floats]:
        starts = block_starts(self.block, case.index, case.hours)
        return {
            label: per_period(label, column, case.index, hours=case.hours, block_starts=starts)
            for label, column in _columns(name, value).items()
        }


def require_fitting(product: Product, index: pd.Index) -> None:
    """Raise unless the product's other parts fit its windows."""
    if product.committed is not None and product.committed[~product.is_open].any():
        side, step = np.argwhere((product.committed > 0) & ~product.is_open)[0]
        cause = f" has {DIRECTIONS[side]}ward reserve in period {index[step]}, outside the "
        raise InputError(Message(Keyword("committed_mw"), cause, Keyword("windows"), "."))
    if product.windows is None and product.max_rebound is not None:
        cause = ", since there is a rebound only outside them. Give both, or neither."
        raise InputError(Message(Keyword("max_rebound_mw"), " needs ", Keyword("windows"), cause))
    down, up = product.is_open
    same_blocks = (product.owner[0] == product.owner[1]).all()
    if product.symmetric and not ((down == up).all() and same_blocks):
        cause = " for up and down. Give one list for both."
        raise InputError(
            Message(Keyword("symmetric"), " needs the same ", Keyword("windows"), cause)
        )


def _budget(hours: float | Mapping[str, float] | None) -> Floats | None:
    """(2) the hours of the `DIRECTIONS`, or None if neither is limited."""
    if hours is None:
        return None
    if isinstance(hours, Mapping):
        budget = np.array([hours[name] for name in DIRECTIONS], float)
    else:
        budget = np.full(2, float(hours))
    return None if np.isinf(budget).all() else budget


def _has_both_directions(value: object) -> bool:
    return isinstance(value, pd.DataFrame) and set(DIRECTIONS) <= set(value.columns)


def _columns(name: str, value: Any) -> dict[str, Any]:
    """One column for each of the `DIRECTIONS`, or one for both, by its name in messages."""
    if _has_both_directions(value):
        return {f'{name}["{direction}"]': value[direction] for direction in DIRECTIONS}
    return {name: value}

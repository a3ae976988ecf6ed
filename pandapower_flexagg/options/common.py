"""The keywords that `schedule`, `offer`, `aggregate` and `backtest` share."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ..core.arrays import Floats
from ..core.case import Case
from ..core.inputs import Contingencies, ForecastError
from ..errors import Fault, Message, Setting
from ..network import NETWORKS
from . import flag_values
from .checks import is_number, one_of
from .final_charge import FinalCharge, final_energy, final_faults
from .keywords import Flag, Keywords, keyword


def _time_limit_faults(name: str, limit: object, periods: int | None) -> Iterator[Fault]:
    if not (is_number(limit) and limit > 0):
        yield Fault(Message(Setting(name, limit), " must be a positive number of seconds."))


@dataclass(frozen=True, kw_only=True)
class CaseOptions(Keywords):
    """The keywords of `read_case`, which checks them against the net and the profiles."""

    forecast_error: ForecastError = keyword(
        None,
        per_period=True,
        flag=Flag(
            help="how wrong the forecast may be: shares either way, such as load=0.05 sgen=0.2, "
            "or a low and a high profile file",
            unset="it is exact",
            metavar="ERROR",
            parse=flag_values.error_term,
            several=True,
        ),
    )
    contingencies: Contingencies = keyword(
        None,
        flag=Flag(
            help="the branches whose outage the grid must survive, such as line=1,4-7 trafo=0",
            unset="none",
            metavar="BRANCHES",
            parse=flag_values.outages,
            several=True,
            join=flag_values.joined_outages,
        ),
    )
    step_hours: float | None = keyword(
        None,
        flag=Flag(help="a period's length, where no times tell it", metavar="H", parse=float),
    )
    ext_grid: int | Iterable[int] | None = keyword(
        None,
        flag=Flag(
            help="the ext_grids whose imports are summed",
            unset="the only one",
            metavar="INDEX",
            parse=int,
            several=True,
        ),
    )


@dataclass(frozen=True, kw_only=True)
class CommonOptions(Keywords):
    """The keywords with which any case is solved."""

    network: str = keyword(
        "ac",
        check=one_of(NETWORKS),
        flag=Flag(help="the grid's model", choices=NETWORKS),
    )
    final_soc_percent: FinalCharge = keyword(
        None,
        check=final_faults,
        flag=Flag(
            help="the least charge after the last period, or 'initial'",
            metavar="PERCENT",
            parse=flag_values.final_charge,
        ),
    )
    time_limit_s: float | None = keyword(
        None,
        check=_time_limit_faults,
        flag=Flag(help="for each result", unset="none", metavar="S", parse=float),
    )
    progress: bool | None = keyword(None, flag=None)  # every command has --progress anyway

    def final_energy(self, case: Case) -> Floats | None:
        """(s) the least energy after the last period."""
        return final_energy(self.final_soc_percent, case)

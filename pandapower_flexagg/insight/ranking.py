"""The limits that hold an offer or a band back, by what lifting each would gain."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import pandas as pd
from pandapower import pandapowerNet

from ..adapter.restoring import restore_case
from ..core.case import Case, Element
from ..diagnostics.gains import Gain, Gains
from ..diagnostics.lifts import Limit, with_lifted
from ..errors import InputError
from ..formulation.reserve import Reserve
from ..lp.solver import Solver
from ..methods import METHODS, offer
from ..options.band import Options
from ..options.offer import OfferOptions
from ..results.flexibility import Flexibility, inputs_of, promise_of, require_flexibility
from ..solving.band import band_engine, keywords_of, solve_band
from ..solving.offer import problem_around, searched_problem, solve_offer

_RANKED_METHODS = ("offer", "budgeted_offer", "rectangular", "guarded")
_COLUMNS = {
    "table": object,
    "element": int,
    "name": object,
    "quantity": object,
    "outage": object,
    "periods": int,
    "gain": float,
    "together_with": object,
    "joint_gain": float,
}
# A table and a map of one result need the same solves.
_FOUND: WeakKeyDictionary[Flexibility, list[Gain]] = WeakKeyDictionary()


def bottlenecks(net: pandapowerNet, flex: Flexibility) -> pd.DataFrame:
    """Rank the limits that hold an offer or a band back, by what lifting each would gain.

    A limit is lifted by 1 %, and a voltage limit by 0.001 pu. The baseline stays as it is, so less
    curtailment is not counted. Whole bids count as if they were not rounded.

    Parameters
    ----------
    net
        The net that `flex` was made for. It is not changed.
    flex
        An offer, or a band from the method ``"rectangular"`` or ``"guarded"``.

    Returns
    -------
    pandas.DataFrame
        One row per limit, best first. `table`, `element`, `name` and `quantity` say which cell of
        the net it is, and `outage` after which outage it binds, if any. The storages' `max_e_mwh`,
        `min_p_mw` and `max_p_mw` count too. `periods` is the number in which it holds the value
        back, and `gain` the rise of `flex.value` if it alone is lifted. Where other limits are
        reached right after it, `together_with` names them, and `joint_gain` is for lifting all.

    Raises
    ------
    InputError
        If `flex` was made for another net, by another method or with a callable objective.
    """
    require_flexibility(flex)
    if not can_be_ranked(flex):
        cause = "a callable objective" if flex.objective == "custom" else f'method="{flex.method}"'
        raise InputError(
            f"The limits of a band with {cause} cannot be ranked. Its table `limits` lists those "
            "that are reached."
        )
    rows = [
        (
            gain.limit.element.table,
            gain.limit.element.row,
            name_of(net, gain.limit.element),
            gain.limit.quantity,
            gain.limit.outage,
            gain.periods,
            gain.alone,
            ", ".join(_told_from(gain.limit, partner) for partner in gain.partners),
            gain.together,
        )
        for gain in ranked_gains(restore_case(net, inputs_of(flex)), flex)
    ]
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


def can_be_ranked(flex: Flexibility) -> bool:
    return flex.method in _RANKED_METHODS and flex.objective != "custom"


def ranked_gains(case: Case, flex: Flexibility) -> list[Gain]:
    """For the case that `flex` was made from."""
    if flex not in _FOUND:
        _FOUND[flex] = _of_band(case, flex) if flex.baseline is None else _of_offer(case, flex)
    return _FOUND[flex]


def name_of(net: pandapowerNet, element: Element) -> str:
    """The user's name of an element; empty if it has none."""
    name = net[element.table].get("name", {}).get(element.row)
    return "" if pd.isna(name) else str(name)


def _told_from(limit: Limit, partner: Limit) -> str:
    """The partner's element, and whatever else sets it apart from the limit."""
    words = [] if partner.element == limit.element else [str(partner.element)]
    if partner.quantity != limit.quantity:
        words.append(partner.quantity)
    if partner.outage != limit.outage:
        words.append(f"without {partner.outage}" if partner.outage else "in the intact grid")
    return " ".join(words)


def _of_offer(case: Case, flex: Flexibility) -> list[Gain]:
    promise = promise_of(flex)
    assert promise.offer is not None
    product = promise.offer.product
    final = promise.terms.final_energy
    problem, terms = problem_around(case, flex.network, final, promise.offer.baseline, product)
    reserve = Reserve(product, problem)
    engine, formulate = offer.engine_for(searched_problem(problem), reserve, Solver())
    points = engine.estimate(formulate).points
    options = OfferOptions.of(
        {"baseline": flex.baseline, "network": flex.network, "progress": False}
    )

    def anew(limit: Limit) -> float:
        lifted = with_lifted(case, limit)
        return solve_offer(lifted, inputs_of(flex), options, product, final).value - flex.value

    gains = Gains(engine, formulate, points, value=reserve, terms=terms)
    return gains.ranked(None if product.least_bid or product.committed is not None else anew)


def _of_band(case: Case, flex: Flexibility) -> list[Gain]:
    options = Options.of(keywords_of(flex) | {"progress": False})
    final = promise_of(flex).terms.final_energy
    engine, value, terms = band_engine(case, options, final, Solver())
    points = METHODS[flex.method].solve(engine).points
    assert engine.last_formulation is not None

    def anew(limit: Limit) -> float:
        return (
            solve_band(with_lifted(case, limit), inputs_of(flex), options, final).value - flex.value
        )

    return Gains(engine, engine.last_formulation, points, value=value, terms=terms).ranked(anew)

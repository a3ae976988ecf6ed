"""How far a band is from the best possible one, and methods side by side."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from .aggregation import explained, read_request, solve_band
from .errors import InputError
from .methods import METHODS
from .methods.certificate import certificate
from .methods.regions import state_regions
from .model.setting import Setting
from .model.solver import Solver
from .model.storage import StorageModel
from .network import NETWORKS
from .network.base import Network
from .network.controls import Controls
from .network.socp import Convexified
from .options import Options
from .output.comparison import Comparison
from .output.flexibility import Flexibility, require_flexibility
from .progress import progress_bar
from .reading.case import Case, Floats, Profiles
from .reading.reader import record_inputs, restore_case

logger = logging.getLogger(__name__)

_BOUNDED_MODEL = {
    "ac": "the AC model with its upper edge and high voltages linearised at this band",
    "socp": "the SOCP model with its linear under-estimate of losses",
}


def upper_bound(net: pandapowerNet, flex: Flexibility) -> float:
    """A value that no band can exceed if it must be followed without knowing the future.

    It is for the band's own objective, weights, storage model, baseline and final charge, and is
    never above the value of ``method="outer"``. Under ``"dc"``, ``"lindistflow"`` and ``"socp"`` it
    bounds that model. The AC power flow is not convex, so under ``"ac"`` it bounds the convex
    model that keeps the true lower edge, currents and low voltages, and linearises the upper edge
    and high voltages at this band's operating points.

    Parameters
    ----------
    net
        The net that the band was made for. It is not changed.
    flex
        A band with one of the named objectives.
    """
    require_flexibility(flex)
    if flex.objective == "custom":
        raise InputError(
            "A band does not keep a callable objective, so its value cannot be bounded. "
            'Aggregate with method="outer" and the same objective for a bound.'
        )
    return _bound(restore_case(net, flex._inputs), flex, flex.objective)


def _bound(case: Case, flex: Flexibility, objective: Any) -> float:
    setting = _setting(case, flex)
    options = Options(objective=objective, weights=flex._plan["weights"])
    goal = options.objective_for(case, setting.controls.span)
    logger.info("The bound is for %s.", _bounded_model(flex.network))
    bound = explained(setting, lambda: certificate(setting, goal))
    # One pair of tangents per period can fall just short of a band with many operating points.
    return max(bound, flex.value) if flex.guaranteed and flex.network == "ac" else bound


def _bounded_model(network: str) -> str:
    return _BOUNDED_MODEL.get(network, f"the {network} model")


def _setting(case: Case, flex: Flexibility) -> Setting:
    """The band's own model, or under `ac` a convex one around the band."""
    controls = Controls(case)
    network: Network = NETWORKS[flex.network](case, controls)
    if not network.convex:
        network = Convexified(case, controls, *flex._plan["points"])
    storage = StorageModel(case, controls, flex.storage_model, flex._plan.get("final_energy"))
    baseline = flex.band["p_base_mw"].to_numpy() if "p_base_mw" in flex.band else None
    return Setting(network, storage, Solver(), baseline)


def compare(
    net: pandapowerNet,
    profiles: Profiles | None = None,
    *,
    methods: Iterable[str] = ("envelope", "guarded", "rectangular", "outer"),
    **options: Any,
) -> Comparison:
    """Aggregate with several methods, and set each against an upper bound. The net is not changed.

    Parameters
    ----------
    net, profiles
        As for `aggregate`.
    methods
        The names of the methods.
    **options
        Any other keywords of `aggregate`; they apply to every method.
    """
    names = list(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    if not names or "method" in options:
        raise InputError(f"Name the methods to compare in `methods`, from {', '.join(METHODS)}.")
    case, requests = read_request(net, profiles, [options | {"method": name} for name in names])
    inputs, bands, seconds = record_inputs(net, profiles, case), dict[str, Flexibility](), []
    with progress_bar("Comparing", len(names) + 1, requests[0].progress) as bar:
        for request in requests:
            began = time.perf_counter()
            bands[request.method] = solve_band(case, inputs, request, request.final_energy(case))
            seconds.append(time.perf_counter() - began)
            bar.update()
        best = max(bands.values(), key=lambda flex: (flex.guaranteed, flex.value))
        bound = _bound(case, best, requests[0].objective)
    table = pd.DataFrame(
        [(flex.value, flex.guaranteed, flex.exact) for flex in bands.values()],
        pd.Index(names, name="method"),
        ["value", "guaranteed", "exact"],
    ).assign(time_s=seconds)
    gap = (bound - table["value"]) / max(abs(bound), 1e-12)
    if best.objective == "volume":  # of the geometric mean width, which has no unit
        gap = 1 - np.exp((table["value"] - bound) / best._plan["weights"].sum())
    table.insert(1, "gap_percent", 100 * gap)
    return Comparison(
        table,
        bands,
        bound,
        _bounded_model(best.network),
        partial(_regions, case),
    )


def _regions(case: Case, flex: Flexibility, pair: tuple[int, int]) -> list[Floats]:
    return state_regions(_setting(case, flex), flex._plan, pair)

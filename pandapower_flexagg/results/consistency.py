"""Whether the parts of a loaded result fit together. A checksum only says that none has changed."""

from __future__ import annotations

import numpy as np

from ..core.case import DEVICE_TABLES, FORECAST_TABLES
from ..core.inputs import Inputs, InverterTables
from ..core.inverters import CURVE_NAMES
from ..files.forms import Fields, require
from ..methods.reserve_plan import ReservePlan
from .dispatch import Dispatch, dispatch_inputs, errors_of, first_step_of, start_soc_of


def check_inputs(inputs: Inputs) -> None:
    """Raise Malformed unless a case can be read from them."""
    require(0 < inputs.step_hours < np.inf, "the length of a period is no positive number")
    require(all(len(key) == 2 for key in inputs.profiles), "a profile names no table and column")


def check_inverters(tables: InverterTables) -> None:
    """Raise Malformed unless they have what `read_inverters` takes."""
    settings = tables.settings
    points = tables.points
    numbers = {"controller", "element", "sn_mva", "saturate_sn_mva", "q_prio", "damping_coef"}
    numbers |= {"q_pu", "q_per_p"}
    has_columns = numbers <= set(settings.select_dtypes("number")) and "table" in settings
    require(has_columns, "the inverters lack a setting")
    require(settings["table"].isin(["sgen", "storage"]).all(), "an inverter has no such table")
    require((settings["sn_mva"] > 0).all(), "an inverter has no sn_mva")
    has_columns = {"controller", "x", "y"} <= set(points.select_dtypes("number"))
    require(has_columns and "curve" in points, "the inverters' curves lack a column")
    require(points["curve"].isin(CURVE_NAMES).all(), "an inverter's curve is not known")


def check_band(fields: Fields) -> None:
    """Raise Malformed unless the fields of a `Flexibility` fit together."""
    band = fields["band"]
    promise = fields["_promise"]
    periods = len(band)
    storages = fields["soc_range"].shape[1] // 2
    require({"p_min_mw", "p_max_mw"} <= set(band.columns), "the band's table lacks an edge")
    require(fields["guaranteed"] or fields["notes"], "no note says why there is no guarantee")
    controls = promise.points.shape[2] if promise.points.ndim > 2 else 0
    shapes = {
        "soc_range": (fields["soc_range"], (periods, 2 * storages)),
        "edges": (promise.edges, (2, periods)),
        "points": (promise.points, (2, periods, controls)),
        "weights": (promise.weights, (periods,)),
        "final_energy": (promise.terms.final_energy, (storages,)),
        "the plan's low": (promise.plan.low, (periods + 1, storages)),
        "the plan's high": (promise.plan.high, (periods + 1, storages)),
    }
    offer = promise.offer
    if offer is not None:
        assert isinstance(promise.plan, ReservePlan)
        require({"p_base_mw", "up_mw", "down_mw"} <= set(band.columns), "the offer lacks a column")
        require(promise.terms.baseline is not None, "the offer lacks its devices' powers")
        shapes |= {
            "the baseline": (offer.baseline.setpoints_mw, (periods,)),
            "device_powers": (
                promise.terms.baseline,
                (2, periods, *promise.terms.baseline.shape[2:3]),
            ),
            "blocks": (offer.product.blocks, (periods,)),
            "prices": (offer.product.prices, (2, periods)),
            "activation_hours": (offer.product.hours, (2,)),
            "first_activation_hours": (offer.product.first_hours, (2,)),
            "windows": (offer.product.windows, (2, periods)),
            "max_rebound_mw": (offer.product.max_rebound, (periods,)),
            "moved_mwh": (offer.moved_mwh, (2,)),
            "committed_mw": (offer.product.committed, (2, periods)),
            "import_prices": (offer.product.import_prices, (periods,)),
            "planned_energy": (offer.product.planned_energy, (storages,)),
            "the plan's windows": (promise.plan.windows, (2, periods)),
            "the plan's rebound": (promise.plan.rebound, (2, periods)),
        }
    for name, (values, shape) in shapes.items():
        require(values is None or values.shape == shape, f"{name} does not have the shape {shape}")
    for key, frame in fields["_inputs"].profiles.items():
        require(len(frame) == periods, f"the profile {key} does not have {periods} periods")
    require(np.isfinite(promise.edges).all(), "an edge is no finite number")


def check_dispatch(dispatch: Dispatch) -> None:
    """Raise Malformed unless its tables fit each other and its band."""
    periods = len(dispatch.setpoints_mw)
    first = first_step_of(dispatch)
    needed = [(table, column) for table in DEVICE_TABLES for column in ("p_mw", "q_mvar")]
    for key in (*needed, ("storage", "soc_percent")):
        require(key in dispatch.profiles, f"the dispatch lacks {key}")
    for key, frame in dispatch.profiles.items():
        require(len(key) == 2, "a profile names no table and column")
        require(len(frame) == periods, f"the dispatch's {key} does not have {periods} periods")
    ends = dispatch.profiles["storage", "soc_percent"]
    require(start_soc_of(dispatch).shape == ends.shape, "the starting charges do not fit the rest")
    errors = errors_of(dispatch)
    if errors is not None:
        erring = sum(dispatch.profiles[table, "p_mw"].shape[1] for table in FORECAST_TABLES)
        require(errors.shape == (periods, erring), "the true values do not fit the rest")
    require(
        len(dispatch.miss_mw) == len(dispatch.setpoints_mvar) == periods,
        "the misses do not fit the rest",
    )
    horizons = [len(frame) for frame in dispatch_inputs(dispatch).profiles.values()]
    inside = first >= 0 and all(first + periods <= horizon for horizon in horizons)
    require(inside, "the dispatch lies outside its band's periods")

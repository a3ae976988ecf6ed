"""What saved files hold: each stored key, the field that it stands for, and its form.

A stored key never changes; after renaming a field, give its key the new name as `field`. A new key
with a `default` needs no new format version: older files lack it, and an older release refuses only
the files that use it. Any other change needs a new version, and a migration like `files.format_1`.

A band and a dispatcher's steps come back as dicts of fields, as their classes import this module.
"""

from __future__ import annotations

from collections import ChainMap
from dataclasses import MISSING, fields
from typing import Any

from ..core.inputs import EDITION, ErrorRanges, Inputs, InverterTables
from ..files.documents import Document
from ..files.forms import (
    ARRAY,
    FLAG,
    FRAME,
    INTEGER,
    NUMBER,
    SERIES,
    TEXT,
    Form,
    Key,
    chosen_by,
    dict_of,
    one_of,
    section,
    tuple_of,
)
from ..formulation.problem import Terms
from ..formulation.product import Product
from ..formulation.storage import STORAGE_MODELS
from ..methods import METHODS, OFFER_PLANS
from ..network import NETWORKS
from .consistency import check_band, check_dispatch, check_inputs, check_inverters
from .dispatch import Dispatch
from .promise import Offer, Promise


def _key(stored: str, form: Form, *, field: str = "", default: Any = MISSING) -> dict[str, Key]:
    """A stored key. It stands for the field of its own name, unless `field` names another.

    A field at its `default` is left out of the file. That default belongs to the file format, so it
    is not taken from the class.
    """
    if default is MISSING:
        return {stored: Key(field or stored, form)}
    return {stored: Key(field or stored, form, default)}


def _keys(*keys: dict[str, Key]) -> dict[str, Key]:
    """The keys of one section, in the order of the file."""
    return {stored: key for each in keys for stored, key in each.items()}


_PROFILES = dict_of(tuple_of(TEXT), FRAME)  # by table and column

_ERRORS = section(
    ErrorRanges,
    _keys(
        _key("shares", dict_of(TEXT, NUMBER)),
        _key("bounds", _PROFILES),
    ),
)

_INVERTERS = section(
    InverterTables,
    _keys(
        _key("settings", FRAME),
        _key("points", FRAME),
    ),
    check_inverters,
)

_INPUTS = section(
    Inputs,
    _keys(
        _key("profiles", _PROFILES),
        _key("tables", dict_of(TEXT, FRAME)),
        _key("step_hours", NUMBER),
        _key("connection_table", one_of(TEXT, ("ext_grid", "gen")), field="connection"),
        _key("connection_rows", tuple_of(INTEGER), field="ext_grids"),
        _key("edition", one_of(INTEGER, range(1, EDITION + 1))),
        _key("forecast_error", _ERRORS, field="errors", default=None),
        _key("contingencies", dict_of(TEXT, tuple_of(INTEGER)), field="outages", default=None),
        _key("inverters", _INVERTERS, default=None),
    ),
    check_inputs,
)

_DISPATCH = section(
    Dispatch,
    _keys(
        _key("profiles", _PROFILES),
        _key("setpoints_mw", SERIES),
        _key("cost", NUMBER),
        _key("inputs", _INPUTS, field="_inputs"),
        _key("first_step", INTEGER, field="_first_step"),
        _key("start_soc_percent", FRAME, field="_start_soc_percent"),
        _key("errors_mw", ARRAY, field="_errors", default=None),
        _key("miss_mw", ARRAY, field="_miss_mw", default=None),
        _key("setpoints_mvar", ARRAY, field="_setpoints_mvar", default=None),
        _key("scheduled", FLAG, field="_scheduled", default=False),
    ),
    check_dispatch,
)

_TERMS = section(
    Terms,
    _keys(
        _key("storage_model", one_of(TEXT, STORAGE_MODELS)),
        _key("final_energy", ARRAY, default=None),
        _key("patient", FLAG, field="deferred_recovery", default=False),
        _key("device_powers", ARRAY, field="baseline", default=None),
        _key("tap_pos", ARRAY, field="taps", default=None),
        _key("held_taps", ARRAY, default=None),
        _key("caps", ARRAY, default=None),
    ),
)

_PRODUCT = section(
    Product,
    _keys(
        _key("blocks", ARRAY),
        _key("symmetric", FLAG),
        _key("prices", ARRAY, default=None),
        _key("activation_hours", ARRAY, field="hours", default=None),
        _key("windows", ARRAY, default=None),
        _key("max_rebound_mw", ARRAY, field="max_rebound", default=None),
        _key("first_activation_hours", ARRAY, field="first_hours", default=None),
        _key("committed_mw", ARRAY, field="committed", default=None),
        _key("bid_step_mw", NUMBER, field="bid_step", default=None),
        _key("min_bid_mw", NUMBER, field="min_bid", default=None),
        _key("import_prices", ARRAY, default=None),
        _key("peak_price", NUMBER, default=None),
        _key("planned_energy", ARRAY, default=None),
    ),
)

_OFFER = section(
    Offer,
    _keys(
        _key("baseline", _DISPATCH),
        _key("product", _PRODUCT),
        _key("moved_mwh", ARRAY, default=None),
        _key("bottleneck", TEXT, default=""),
    ),
)


def _plan(method: str) -> Form:
    """A plan's keys stand beside its fields, in `stored_as`."""
    plan = OFFER_PLANS.get(method) or METHODS[method].plan
    keys: dict[str, Key] = {}
    for each in fields(plan):
        keys |= _key(each.metadata["key"], ARRAY, field=each.name, default=each.default)
    return section(plan, keys)


def _promise(method: str) -> Form:
    keys = _keys(
        _key("edges", ARRAY),
        _key("points", ARRAY),
        _key("weights", ARRAY),
        _key("follows_schedule", FLAG),
        _key("terms", _TERMS),
        _key("plan", _plan(method)),
    )
    if method in OFFER_PLANS:
        keys |= _key("offer", _OFFER)
    return section(Promise, keys)


def _band(method: str) -> Form:
    keys = _keys(
        _key("table", FRAME, field="band"),
        _key("value", NUMBER),
        _key("soc_range", FRAME),
        _key("guaranteed", FLAG),
        _key("exact", FLAG),
        _key("limits", FRAME),
        _key("notes", tuple_of(TEXT)),
        _key("method", TEXT),
        _key("network", one_of(TEXT, NETWORKS)),
        _key("storage_model", one_of(TEXT, STORAGE_MODELS)),
        _key("objective", TEXT),
        _key("inputs", _INPUTS, field="_inputs"),
        _key("promise", _promise(method), field="_promise"),
    )
    return section(dict, keys, check_band)


_BAND = chosen_by(
    "method", Key("method", one_of(TEXT, ChainMap[str, Any](METHODS, OFFER_PLANS))), _band
)

_STEP = section(
    dict,
    _keys(
        _key("setpoint_mw", NUMBER),
        _key("position", NUMBER),
        _key("cost", NUMBER),
        _key("p_mw", ARRAY),
        _key("q_mvar", ARRAY),
        _key("regulator_q_mvar", ARRAY),
        _key("charge_mw", ARRAY),
        _key("start_mwh", ARRAY),
        _key("end_mwh", ARRAY),
        _key("slack_power", ARRAY, default=None),
        _key("tap_pos", ARRAY, default=None),
        _key("setpoint_mvar", NUMBER, default=None),
        _key("error_mw", ARRAY, default=None),
        _key("miss_mw", NUMBER, default=None),
        _key("inverter_power", ARRAY, default=None),
    ),
)

BAND_FILE = Document(
    "band",
    _keys(
        _key("band", _BAND, field="flex"),
        _key("job", TEXT, field="fingerprint", default=None),  # in a batch's folder
    ),
)

DISPATCHER_FILE = Document(
    "dispatcher",
    _keys(
        _key("band", _BAND, field="flex"),
        _key("policy", TEXT),
        _key("strict", FLAG, default=True),
        _key("steps", tuple_of(_STEP), field="records"),
    ),
)

# Written by the command line, and as text inside a net's DispatchControl.
DISPATCH_FILE = Document(
    "dispatch",
    _keys(
        _key("dispatch", _DISPATCH),
        _key("band_table", FRAME, field="band", default=None),  # tells which band it follows
    ),
)

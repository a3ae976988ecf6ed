"""The columns of a net that a band depends on, and what each may hold."""

from __future__ import annotations

from dataclasses import dataclass
from math import nan
from typing import Literal


@dataclass(frozen=True)
class Column:
    """How to read one column."""

    kind: Literal["number", "flag", "text", "bus"] = "number"
    default: float = nan  # stands in for an absent column and, unless required, for NaN
    required: bool = False  # finite in every row that is in service
    sign: Literal["any", "positive", "not negative"] = "any"
    extra: bool = False  # pandapower does without it, and may act on its mere presence


BUS = Column("bus")
NEEDED = Column(required=True)
POSITIVE = Column(required=True, sign="positive")
OPTIONAL = Column()
EXTRA = Column(extra=True)
ZERO = Column(default=0.0)
ONE = Column(default=1.0)
FACTOR = Column(default=1.0, sign="positive")
TEXT = Column("text")
NO = Column("flag", default=False)
YES = Column("flag", default=True, required=True)
EXTRA_FLAG = Column("flag", default=False, extra=True)
EXTRA_TEXT = Column("text", extra=True)
LOADING = Column(sign="not negative", extra=True)

POWER_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")


def _all(column: Column, names: str) -> dict[str, Column]:
    """The same rule for each of these names, which spaces separate."""
    return dict.fromkeys(names.split(), column)


_AT_BUS = {"bus": BUS, "in_service": YES}
_LIMITS = dict.fromkeys(POWER_LIMITS, EXTRA)
# Powers are checked later, because profiles may supply them.
_DEVICE = {**_AT_BUS, "p_mw": OPTIONAL, "scaling": ONE, "controllable": NO, **_LIMITS}
_REACTIVE = {"q_mvar": Column(default=0.0, required=True)}
_GENERATOR = {"sn_mva": OPTIONAL, "reactive_capability_curve": EXTRA_FLAG}
_PHASES = {
    **_AT_BUS,
    "scaling": ONE,
    **_all(Column(default=0.0, required=True), "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar"),
}
_WARD = {**_AT_BUS, **_all(NEEDED, "ps_mw qs_mvar pz_mw qz_mvar")}
# pandapower reads both spellings, each in another function.
_LOADING_AFTER_OUTAGE = ("max_loading_percent_nminus1", "max_loading_nminus1_percent")
_LOADINGS = {"max_loading_percent": LOADING, **dict.fromkeys(_LOADING_AFTER_OUTAGE, EXTRA)}
_TRANSFORMER = {
    "in_service": YES,
    **_LOADINGS,
    "tap_side": TEXT,
    "tap_changer_type": EXTRA_TEXT,
    "id_characteristic_table": EXTRA,
    **_all(ZERO, "pfe_kw i0_percent"),
    **_all(OPTIONAL, "tap_pos tap_neutral tap_step_percent tap_step_degree"),
    **_all(EXTRA_FLAG, "tap_dependency_table tap_phase_shifter tap_dependent_impedance"),
}

SCHEMA: dict[str, dict[str, Column]] = {
    "bus": {
        "vn_kv": POSITIVE,
        "in_service": YES,
        "min_vm_pu": EXTRA,
        "max_vm_pu": Column(sign="positive", extra=True),
        **_all(EXTRA, "min_vm_nminus1_pu max_vm_nminus1_pu"),
    },
    "ext_grid": {
        **_AT_BUS,
        "vm_pu": Column(default=1.0, required=True),
        "va_degree": ZERO,
        **_LIMITS,
    },
    "load": {**_DEVICE, **_REACTIVE},
    "sgen": {**_DEVICE, **_REACTIVE, **_GENERATOR},
    "gen": {
        **_DEVICE,
        **_GENERATOR,
        "controllable": Column("flag", default=True),
        "vm_pu": POSITIVE,
        "slack": NO,
    },
    "storage": {
        **_DEVICE,
        **_REACTIVE,
        "min_e_mwh": ZERO,
        **_all(OPTIONAL, "sn_mva max_e_mwh soc_percent"),
        **_all(EXTRA, "charge_efficiency_percent discharge_efficiency_percent efficiency_percent"),
        **_all(EXTRA, "drain_mw cop"),
        **_all(EXTRA, "self_discharge_percent_per_day self-discharge_percent_per_day"),
    },
    "line": {
        "in_service": YES,
        "length_km": POSITIVE,
        "max_i_ka": Column(sign="positive"),
        **_LOADINGS,
        **_all(BUS, "from_bus to_bus"),
        **_all(NEEDED, "r_ohm_per_km x_ohm_per_km"),
        **_all(ZERO, "c_nf_per_km g_us_per_km"),
        **_all(FACTOR, "df parallel"),
        **_all(EXTRA, "temperature_degree_celsius alpha"),
    },
    "trafo": {
        **_TRANSFORMER,
        "shift_degree": ZERO,
        **_all(BUS, "hv_bus lv_bus"),
        **_all(POSITIVE, "sn_mva vn_hv_kv vn_lv_kv"),
        **_all(NEEDED, "vk_percent vkr_percent"),
        **_all(FACTOR, "df parallel"),
        **_all(EXTRA, "tap2_pos tap2_neutral tap2_step_percent tap2_step_degree"),
        **_all(EXTRA_TEXT, "tap2_side tap2_changer_type"),
        **_all(
            Column(default=0.5, extra=True),
            "leakage_resistance_ratio_hv leakage_reactance_ratio_hv",
        ),
    },
    "trafo3w": {
        **_TRANSFORMER,
        "tap_at_star_point": NO,
        "loss_side": EXTRA_TEXT,
        **_all(BUS, "hv_bus mv_bus lv_bus"),
        **_all(POSITIVE, "sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv"),
        **_all(NEEDED, "vk_hv_percent vk_mv_percent vk_lv_percent"),
        **_all(NEEDED, "vkr_hv_percent vkr_mv_percent vkr_lv_percent"),
        **_all(ZERO, "shift_mv_degree shift_lv_degree"),
    },
    "impedance": {
        "in_service": YES,
        "sn_mva": POSITIVE,
        **_all(BUS, "from_bus to_bus"),
        **_all(NEEDED, "rft_pu xft_pu rtf_pu xtf_pu"),
        **_all(ZERO, "gf_pu bf_pu gt_pu bt_pu"),
    },
    "switch": {
        "bus": BUS,
        "element": NEEDED,
        "et": TEXT,
        "closed": YES,
        "z_ohm": Column(default=0.0, sign="not negative"),
        "in_ka": Column(sign="not negative"),
    },
    "shunt": {
        **_AT_BUS,
        "p_mw": ZERO,
        "q_mvar": NEEDED,
        "vn_kv": Column(sign="positive"),
        "step": ONE,
        "step_dependency_table": EXTRA_FLAG,
        "id_characteristic_table": EXTRA,
    },
    "ward": _WARD,
    "xward": {**_WARD, "vm_pu": POSITIVE, **_all(NEEDED, "r_ohm x_ohm")},
    "motor": {
        **_AT_BUS,
        "pn_mech_mw": NEEDED,
        "cos_phi": POSITIVE,
        "efficiency_percent": Column(default=100.0, sign="positive"),
        "loading_percent": Column(default=100.0),
        "scaling": ONE,
    },
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
    "trafo_characteristic_table": {
        **_all(EXTRA, "id_characteristic step voltage_ratio angle_deg vk_percent vkr_percent"),
        **_all(EXTRA, "vk_hv_percent vk_mv_percent vk_lv_percent"),
        **_all(EXTRA, "vkr_hv_percent vkr_mv_percent vkr_lv_percent"),
    },
    "shunt_characteristic_table": _all(EXTRA, "id_characteristic step p_mw q_mvar"),
}

# By table and column of a limit, the columns that take its place after an outage.
AFTER_OUTAGE: dict[tuple[str, str], tuple[str, ...]] = {
    ("bus", "min_vm_pu"): ("min_vm_nminus1_pu",),
    ("bus", "max_vm_pu"): ("max_vm_nminus1_pu",),
    ("line", "max_loading_percent"): _LOADING_AFTER_OUTAGE,
    ("trafo", "max_loading_percent"): _LOADING_AFTER_OUTAGE,
    ("trafo3w", "max_loading_percent"): _LOADING_AFTER_OUTAGE,
}
OUTAGE_COLUMNS = frozenset(column for columns in AFTER_OUTAGE.values() for column in columns)

_ENERGY_COLUMNS = ("min_e_mwh", "max_e_mwh", "drain_mw", "cop")
# The columns that a profile may override.
VARYING: dict[str, tuple[str, ...]] = {
    "load": ("p_mw", "q_mvar", "scaling", *POWER_LIMITS),
    "sgen": ("p_mw", "q_mvar", "scaling", *POWER_LIMITS),
    "storage": ("p_mw", "q_mvar", "scaling", *POWER_LIMITS, *_ENERGY_COLUMNS),
    "gen": ("p_mw", "scaling", *POWER_LIMITS),
    "ext_grid": ("vm_pu", *POWER_LIMITS),
    "trafo": ("tap_pos",),
    "trafo3w": ("tap_pos",),
}
POWER_TABLES = ("load", "sgen", "storage", "gen", "ext_grid")

# The table that each kind of switch points into.
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}

# The power flow options that change the grid's model, with runpp's defaults.
GRID_OPTIONS: dict[str, object] = {
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "neglect_open_switch_branches": False,
    "switch_rx_ratio": 2.0,
    "trafo_model": "t",
    "trafo3w_losses": "hv",
}

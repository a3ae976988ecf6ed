"""The settings of the net's DERControllers, as two plain tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.control.controller.DERController import DERBasics, DERController, PQVAreas, QModels

from ...core import inverters as names
from ...core.arrays import Floats
from ...core.inputs import InverterTables
from ...core.inverters import Curves
from ...errors import Advice, Cure, Fault, Message
from .control_roles import active_controllers, acts_as

_TABLES = ("sgen", "storage")
_METHODS = (
    "control_step",
    "is_converged",
    "_determine_target_powers",
    "_step_p",
    "_step_q",
    "_saturate",
    "_saturate_sn_mva_step",
)
_BESIDE = np.array([-1e-12, 0.0, 1e-12])  # a bound of an area can jump at its knots
_NOT_RUN = "so the controller is not run, and its reactive power stays as the tables give it"


class _NotRunError(Exception):
    """Why a controller is not run."""


class DerControl(NamedTuple):
    """The controllers that can be run, or None; and by row, why the others cannot."""

    tables: InverterTables | None
    omitted: dict[int, Fault]


def der_controllers(net: Mapping[str, Any]) -> dict[int, Any]:
    """Those in service, by index."""
    controllers = active_controllers(net)
    return {row: each for row, each in controllers.items() if isinstance(each, DERController)}


def read_der_control(net: Mapping[str, Any]) -> DerControl:
    settings = []
    points = []
    omitted = {}
    controlled = set[tuple[str, int]]()
    for row, controller in der_controllers(net).items():
        try:
            own, curves = _read(controller)
            elements = set(zip(own["table"], own["element"], strict=True))
            if elements & controlled or len(elements) < len(own):
                raise _NotRunError(f"has an element that is controlled already, {_NOT_RUN}")
        except _NotRunError as error:
            omitted[row] = Fault(error.args[0], "controller", (row,))
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            omitted[row] = Fault(f"cannot be read ({error}), {_NOT_RUN}", "controller", (row,))
        else:
            controlled |= elements
            settings.append(own.assign(controller=row))
            points += [(row, name, x, y) for name, curve in curves.items() for x, y in curve.T]
    if not settings:
        return DerControl(None, omitted)
    table = pd.DataFrame(points, columns=["controller", "curve", "x", "y"])
    table = table.astype({"controller": np.int64, "x": float, "y": float})
    return DerControl(InverterTables(pd.concat(settings, ignore_index=True), table), omitted)


def _read(controller: Any) -> tuple[pd.DataFrame, Curves]:
    if not acts_as(controller, DERController, _METHODS):
        raise _NotRunError(f"is a {type(controller).__name__} with steps of its own, {_NOT_RUN}")
    if controller.element not in _TABLES:
        raise _NotRunError(f"acts on neither an sgen nor a storage, {_NOT_RUN}")
    _require_curves(controller)
    elements = np.ravel(controller.element_index).astype(np.int64)
    sn_mva = np.asarray(controller.sn_mva, float)
    if not (sn_mva > 0).all():
        lacking = f"{controller.element} {elements[~(sn_mva > 0)][0]}"
        raise _NotRunError(f"was made while {lacking} had no sn_mva to scale a curve, {_NOT_RUN}")
    q_pu, q_per_p, curves = _q_model(controller.q_model)
    columns = {
        "sn_mva": sn_mva,
        "saturate_sn_mva": controller.saturate_sn_mva,
        "q_prio": bool(controller.q_prio),
        "damping_coef": controller.damping_coef,
        "q_pu": q_pu,  # NaN without a Q model
        "q_per_p": q_per_p,
    }
    numbers = {
        name: np.broadcast_to(np.asarray(value, float), len(elements))
        for name, value in columns.items()
    }
    settings = pd.DataFrame({"table": controller.element, "element": elements, **numbers})
    return settings, curves | _area(controller.pqv_area)


def _require_curves(controller: Any) -> None:
    for name in ("q_model", "pqv_area"):
        if isinstance(text := getattr(controller, name), str):
            cure = f"set the controller's {name} again"
            raise _NotRunError(
                Message(
                    f"has lost its {name}, as pandapower's JSON keeps only the text {text!r:.60}, ",
                    f"{_NOT_RUN}; ",
                    Advice(Cure.STATE_CURVE, cure) if name == "q_model" else f"{cure} in Python",
                )
            )


def _q_model(model: Any) -> tuple[Any, float, Curves]:
    """A constant Q, a Q per P, and a curve. Their sum is the model."""
    match type(model):
        case _ if model is None:
            return np.nan, 0.0, {}
        case QModels.QModelConstQ:
            return model.q_pu, 0.0, {}
        case QModels.QModelCosphiSn:
            return model.cosphi, 0.0, {}  # pandapower takes it for the reactive power itself
        case QModels.QModelCosphiP:
            return 0.0, model.q_setpoint_pu, {}
        case QModels.QModelCosphiPQ if model.cosphi:
            return 0.0, model.q_setpoint_pu / abs(model.cosphi), {}
        case QModels.QModelQVCurve if type(curve := model.qv_curve) is DERBasics.QVCurve:
            return 0.0, 0.0, {names.Q_OF_VM: _curve(curve.vm_points_pu, curve.q_points_pu)}
        case QModels.QModelCosphiVCurve if (
            type(curve := model.cosphi_v_curve) is DERBasics.CosphiVCurve
        ):
            return 0.0, 0.0, {names.COS_PHI_OF_VM: _curve(curve.vm_points_pu, curve.cosphi_pos)}
        case QModels.QModelCosphiPCurve if (
            type(curve := model.cosphi_p_curve) is DERBasics.CosphiPCurve
        ):
            return 0.0, 0.0, {names.COS_PHI_OF_P: _curve(curve.p_points_pu, curve.cosphi_pos)}
        case kind:
            raise _NotRunError(f"has a q_model of its own, a {kind.__name__}, {_NOT_RUN}")


def _curve(arguments: Any, values: Any) -> Floats:
    curve = np.array([arguments, values], float)
    if not np.isfinite(curve).all() or (np.diff(curve[0]) < 0).any() or not curve.size:
        raise _NotRunError(f"has a curve whose points are no rising numbers, {_NOT_RUN}")
    return curve


def _area(area: Any) -> Curves:
    """Its bounds are piecewise linear, so pandapower's own values at the knots describe them."""
    if area is None:
        return {}
    if type(area).__module__ != PQVAreas.__name__:
        raise _NotRunError(f"has a pqv_area of its own, a {type(area).__name__}, {_NOT_RUN}")
    if isinstance(area, PQVAreas.BasePQVArea):
        return _area(area.pq_area) | _area(area.qv_area)
    of_voltage = isinstance(area, PQVAreas.QVAreaPOLYGON | PQVAreas.QVArea4120)
    knots = np.unique(np.add.outer(_knots(area), _BESIDE))
    if of_voltage:
        knots = knots.clip(0.0, 2.0)
    least, most = np.asarray(area.q_flexibility(knots, knots), float).T
    if of_voltage:
        return {names.MIN_Q_OF_VM: _curve(knots, least), names.MAX_Q_OF_VM: _curve(knots, most)}
    return {names.MIN_Q_OF_P: _curve(knots, least), names.MAX_Q_OF_P: _curve(knots, most)}


def _knots(area: Any) -> Floats:
    if isinstance(area, PQVAreas.QVArea4130):
        return np.r_[area.min_vm_points_pu, area.max_vm_points_pu]
    if isinstance(area, PQVAreas.QVArea4120):
        ends = np.array([area.min_vm_pu, area.max_vm_pu])
        return np.r_[ends, ends + area.delta_vm_pu * np.array([1, -1])]
    if isinstance(area, PQVAreas.QVAreaPOLYGON):
        return np.array(area.vm_points_pu, float)
    return np.array(getattr(area, "p_points_pu", [0.0]), float)

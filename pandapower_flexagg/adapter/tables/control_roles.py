"""What the net's controllers act on."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control import ConstControl
from pandapower.control.controller.trafo_control import TrafoController

from ...core.case import Element, Profiles
from ...core.columns import VARYING
from ...core.taps import Taps
from .cleaning import Tables, as_numbers, element_index
from .tap_columns import why_without_effect

_PACKAGE = __name__.partition(".")[0]


def active_controllers(net: Mapping[str, Any]) -> dict[int, Any]:
    """Return the controllers in service, by index."""
    table = net.get("controller")
    if not isinstance(table, pd.DataFrame) or not len(table):
        return {}
    in_service, _ = as_numbers(table["in_service"])
    active = in_service != 0
    rows = element_index(table.index)[active].tolist()
    return dict(zip(rows, table["object"][active], strict=True))


def controlled_taps(
    net: Mapping[str, Any], tables: Tables, branches: tuple[Element, ...], taps: Taps | None
) -> tuple[Element, ...]:
    """Find those of `branches` whose tap works, under a controller that is not run."""
    moved = {
        Element(str(controller.element), row)
        for index, controller in active_controllers(net).items()
        if isinstance(controller, TrafoController) and index not in modelled_rows(taps)
        for row in _rows(controller)
    }
    inside = sorted(moved.intersection(branches))
    return tuple(element for element in inside if not why_without_effect(net, tables, element))


def modelled_rows(taps: Taps | None) -> tuple[int, ...]:
    """The rows of net.controller that the model runs."""
    return taps.control.rows if taps and taps.control else ()


def only_writes_data(controller: object) -> bool:
    """Tell a ConstControl from its subclasses that react to the grid, such as DERController."""
    return acts_as(controller, ConstControl, ("control_step", "is_converged"))


def acts_as(controller: object, kind: type, methods: tuple[str, ...]) -> bool:
    """Tell whether the controller is of this kind, and overrides none of these methods."""
    return isinstance(controller, kind) and all(
        getattr(type(controller), method) is getattr(kind, method) for method in methods
    )


def only_feeds_profiles(controller: object) -> bool:
    """Tell whether a job can do without this controller, whose data may be a whole year's."""
    table, column = _target(controller)
    feeds = column in VARYING.get(table, ()) and column != "scaling"
    return _is_ours(controller) or (feeds and only_writes_data(controller))


def is_covered(controller: Any, profiles: Profiles) -> bool:
    """Tell whether the controller does nothing but write cells that `profiles` give."""
    if not only_writes_data(controller):
        return _is_ours(controller)
    if controller.data_source is None and type(controller).time_step is ConstControl.time_step:
        return True  # it writes back what the table holds
    frame = profiles.get(_target(controller))
    return frame is not None and set(_rows(controller)) <= set(frame.columns)


def _is_ours(controller: object) -> bool:
    return any(kind.__module__.partition(".")[0] == _PACKAGE for kind in type(controller).__mro__)


def _target(controller: object) -> tuple[str, str]:
    return str(getattr(controller, "element", "")), str(getattr(controller, "variable", ""))


def _rows(controller: object) -> list[int]:
    labels = np.ravel(np.array(getattr(controller, "element_index", []), object))
    return element_index(pd.Index(labels)).tolist()

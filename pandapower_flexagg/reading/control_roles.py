"""What the net's controllers act on. A band runs none of them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control.controller.trafo_control import TrafoController

from .case import Element
from .tables import as_indices, as_numbers


def active_controllers(net: Mapping[str, Any]) -> dict[int, Any]:
    """Return the controllers in service, by index."""
    table = net.get("controller")
    if not isinstance(table, pd.DataFrame) or not len(table):
        return {}
    active = as_numbers(table["in_service"])[0] != 0
    return dict(
        zip(as_indices(table.index)[0][active].tolist(), table["object"][active], strict=True)
    )


def controlled_taps(net: Mapping[str, Any], branches: tuple[Element, ...]) -> tuple[Element, ...]:
    """Find the transformers among `branches` whose tap a controller would move."""
    moved = {
        Element(str(controller.element), row)
        for controller in active_controllers(net).values()
        if isinstance(controller, TrafoController)
        for row in _rows(controller)
    }
    return tuple(sorted(moved.intersection(branches)))


def _rows(controller: object) -> list[int]:
    labels = np.ravel(np.array(getattr(controller, "element_index", []), object))
    return as_indices(pd.Index(labels))[0].tolist()

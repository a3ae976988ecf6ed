"""The settings of the net's tap controllers, as a plain table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.control import ContinuousTapControl, DiscreteTapControl

from ...core.case import Element
from .control_roles import active_controllers, acts_as

TAP_CONTROL = "tap_control"  # its name among the recorded tables
MOST_STEPS = 200  # in the range of a moving tap
_UNBOUNDED_PERCENT = 40.0  # how far from the rated ratio a tap without bounds is followed
_CONTROL_METHODS = ("control_step", "is_converged", "time_step")


class ControlledTap(NamedTuple):
    """A row of the table: one controller's settings for one of its transformers."""

    controller: int
    table: str
    element: int
    side: str
    discrete: bool
    vm_low: float
    vm_high: float
    tap_min: float
    tap_max: float
    # Results saved before edition 4 lack these.
    first_level: float = 0.0
    last_level: float = 0.0
    bounded: bool = True

    @property
    def transformer(self) -> Element:
        return Element(self.table, self.element)


def read_tap_control(net: Mapping[str, Any]) -> pd.DataFrame:
    """A row per transformer that pandapower's own two tap controllers act on."""
    rows = []
    for index, controller in active_controllers(net).items():
        # One that cannot be read is not run, and gets the warning for that.
        with suppress(AttributeError, KeyError, TypeError, ValueError):
            rows += list(_settings(net, index, controller))
    return pd.DataFrame(rows, columns=list(ControlledTap._fields))


def rows_of(control: pd.DataFrame) -> list[ControlledTap]:
    """The rows of the table that `read_tap_control` gives, now or in an earlier edition."""
    known = [column for column in ControlledTap._fields if column in control]
    return [ControlledTap(**row) for row in control[known].to_dict("records")]


def _settings(net: Mapping[str, Any], index: int, controller: Any) -> Iterator[ControlledTap]:
    discrete = acts_as(controller, DiscreteTapControl, _CONTROL_METHODS)
    if not discrete and not acts_as(controller, ContinuousTapControl, _CONTROL_METHODS):
        return
    elements = np.ravel(controller.element_index).astype(int)
    if discrete:
        low = controller.vm_lower_pu
        high = controller.vm_upper_pu
    else:
        tolerance = np.asarray(controller.tol, float)
        low = np.divide(controller.vm_set_pu, 1 + tolerance)
        high = np.divide(controller.vm_set_pu, 1 - tolerance)
    low = np.broadcast_to(np.asarray(low, float), len(elements))
    high = np.broadcast_to(np.asarray(high, float), len(elements))
    levels = np.asarray(net["controller"].at[index, "level"], float)
    bounded = discrete or bool(controller.check_tap_bounds)
    for place, element in enumerate(elements.tolist()):
        tap_min, tap_max = _ends(net[controller.element].loc[element], bounded=bounded)
        yield ControlledTap(
            controller=index,
            table=str(controller.element),
            element=element,
            side=str(controller.side),
            discrete=discrete,
            vm_low=float(low[place]),
            vm_high=float(high[place]),
            tap_min=tap_min,
            tap_max=tap_max,
            first_level=float(levels.min()),
            last_level=float(levels.max()),
            bounded=bounded,
        )


def _ends(trafo: pd.Series, *, bounded: bool) -> tuple[float, float]:
    """The lowest and the highest position that the controller moves the tap to."""
    numbers = pd.to_numeric(trafo[["tap_min", "tap_max", "tap_neutral", "tap_step_percent"]])
    tap_min, tap_max, neutral, percent = numbers.to_numpy(float, na_value=np.nan).tolist()
    if bounded or not abs(percent) > 0:
        return tap_min, tap_max
    reach = min(_UNBOUNDED_PERCENT // abs(percent), MOST_STEPS // 2)
    return neutral - reach, neutral + reach

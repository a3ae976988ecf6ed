"""Units in headings, and a row of units under the header, as meters and control systems export."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...errors import Keyword
from .layout import Sheet, refuse
from .numbers import is_number

logger = logging.getLogger(__name__)

_CONVERT = "Convert the values to {unit}, and correct or remove the row."
_CORRECT = "Correct the heading or the row."


class _Unit(NamedTuple):
    shown: str
    spellings: tuple[str, ...]
    cure: str  # if the row of units says something else


_PER_UNIT = ("pu", "perunit")
_FACTOR = (*_PER_UNIT, "1", "factor")
# By the end of a quantity's name.
_UNITS = {
    "_mw": _Unit("MW", ("mw", "megawatt", "megawatts"), _CONVERT),
    "_kw": _Unit("kW", ("kw", "kilowatt", "kilowatts"), _CORRECT),
    "_mvar": _Unit("Mvar", ("mvar", "megavar"), _CONVERT),
    "_kvar": _Unit("kvar", ("kvar", "kilovar"), _CORRECT),
    "_mwh": _Unit("MWh", ("mwh", "megawatthour", "megawatthours"), _CORRECT),
    "_kwh": _Unit("kWh", ("kwh", "kilowatthour", "kilowatthours"), _CORRECT),
    "_pu": _Unit("p.u.", _PER_UNIT, _CONVERT),
    "scaling": _Unit("p.u.", _FACTOR, _CONVERT),
    "cop": _Unit("p.u.", (*_FACTOR, "cop", "kw/kw"), _CORRECT),
    "tap_pos": _Unit("steps", ("step", "steps", "tap", "taps", "pos", "position", "1"), _CORRECT),
}
_MEGA_OF_KILO = {"kw": "mw", "kvar": "mvar", "kwh": "mwh"}
_MILLI = ("mW", "mWh")  # only their case tells them from mega
_ZONE_NAME = re.compile(r"\b(utc|gmt|[a-z]{1,2}[esd]t|mes?z)\b", re.IGNORECASE)


def own_name(quantity: str) -> str:
    """pandapower's name for a quantity that may be written in kilo: `p_mw` for `p_kw`."""
    stem, _, unit = quantity.rpartition("_")
    return f"{stem}_{_MEGA_OF_KILO[unit]}" if stem and unit in _MEGA_OF_KILO else quantity


def divisors(quantities: Sequence[str]) -> Floats:
    """What brings each quantity to pandapower's unit."""
    return np.array([1.0 if own_name(name) == name else 1000.0 for name in quantities])


def has_row_of_units(sheet: Sheet) -> bool:
    """Whether the first row has text where numbers belong, and no time."""
    label = str(sheet.time.cells[0])
    # The label may be "UTC+01:00", but no step number and nothing with a date.
    if label.isdecimal() or len(re.findall(r"\d", label)) > 4:
        return False
    cells = [column.cells[0] for column in sheet.columns]
    return any(isinstance(cell, str) and cell and not is_number(cell) for cell in cells)


def without_units(sheet: Sheet, quantities: Sequence[str]) -> Sheet:
    """Drop the row of units, if there is one. Each must be that of its column's quantity."""
    if not has_row_of_units(sheet):
        return sheet
    faults = []
    for column, quantity in zip(sheet.columns, quantities, strict=True):
        if complaint := _complaint(str(column.cells[0]), quantity):
            faults.append(sheet.fault(complaint, column, 0))
    refuse(faults)
    label = str(sheet.time.cells[0])
    if _ZONE_NAME.search(label):
        text = "%s, line %d: %r is not read. Only %s and UTC offsets set the times' zone."
        logger.warning(text, sheet.source, sheet.lines[0], label, Keyword("timezone", "{}="))
    return sheet.without_first_row()


def _complaint(written: str, quantity: str) -> str | None:
    """None if the written unit fits, is left out, or the quantity may have any."""
    bare = re.sub(r"^\W*in\s|[\s.()\[\]]", "", written, flags=re.IGNORECASE)
    unit = next((unit for ending, unit in _UNITS.items() if quantity.endswith(ending)), None)
    if unit is None or bare in ("", "-"):
        return None
    if bare.casefold() in unit.spellings and bare not in _MILLI:
        return None
    cure = unit.cure.format(unit=unit.shown)
    if quantity.endswith("_mwh") and bare.casefold() == "kwh":
        cure = f"For values in kWh, write {quantity.removesuffix('mwh')}kwh in the heading."
    return f"the row of units says {written!r}, but {quantity} is in {unit.shown}. {cure}"

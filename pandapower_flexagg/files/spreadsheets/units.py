"""A row of units under the header, as meters and control systems export it."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence

from .layout import Column, Sheet, refuse
from .numbers import is_number

logger = logging.getLogger(__name__)

_PER_UNIT = ("pu", "perunit")
# By the end of a quantity's name: the unit as it is shown, and its spellings.
_UNITS = {
    "_mw": ("MW", ("mw", "megawatt", "megawatts")),
    "_mvar": ("Mvar", ("mvar", "megavar")),
    "_pu": ("p.u.", _PER_UNIT),
    "scaling": ("p.u.", (*_PER_UNIT, "1", "-", "factor")),
}


def skip_units(sheet: Sheet, quantities: Sequence[str]) -> Sheet:
    """Drop the row of units, if there is one and each is that of its column's quantity."""
    label = str(sheet.time.cells[0])
    firsts = [column.cells[0] for column in sheet.columns]
    # The label may be "UTC+01:00", but no step number and nothing with a date.
    is_period = label.isdecimal() or len(re.findall(r"\d", label)) > 4
    if is_period or not any(isinstance(c, str) and c and not is_number(c) for c in firsts):
        return sheet
    refuse(
        sheet.fault(complaint, column, 0)
        for column, quantity in zip(sheet.columns, quantities, strict=True)
        if (complaint := _complaint(column, quantity))
    )
    if re.search(r"\b(utc|gmt|[a-z]{1,2}[esd]t|mes?z)\b", label, re.IGNORECASE):
        logger.warning(
            "%s, line %d: %r is not read. Only timezone= and UTC offsets set the times' zone.",
            *(sheet.source, sheet.lines[0], label),
        )
    return sheet.without_first_row()


def _complaint(column: Column, quantity: str) -> str | None:
    written = str(column.cells[0])
    bare = re.sub(r"^\W*in\s|[\s.()\[\]]", "", written, flags=re.IGNORECASE)
    for ending, (unit, spellings) in _UNITS.items():
        # mW is a milliwatt.
        is_right = not bare or (bare.casefold() in spellings and bare != "mW")
        if quantity.endswith(ending) and not is_right:
            return (
                f"the row of units says {written!r}, but {quantity} is in {unit}. "
                f"Convert the values to {unit}, and correct or remove the row."
            )
    return None

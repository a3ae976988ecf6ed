"""Records of arrays that have one row per item, such as the flows at many operating points."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .arrays import Bools, Ints


class Stacked:
    """For a dataclass whose fields share their first axis: select rows, and append more."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Ints | Bools | list[int]) -> Self:
        return type(self)(**{name: field[rows] for name, field in vars(self).items()})

    def __add__(self, other: Self) -> Self:
        return self.joined([self, other])

    def put(self, rows: Ints, other: Self) -> None:
        """Overwrite these rows of every array."""
        for name, field in vars(self).items():
            field[rows] = getattr(other, name)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        names = vars(parts[0])
        return cls(**{name: _joined([getattr(part, name) for part in parts]) for name in names})


def _joined(fields: list[Any]) -> Any:
    if isinstance(fields[0], Stacked):
        return fields[0].joined(fields)
    return np.concatenate(fields)

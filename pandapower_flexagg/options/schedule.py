"""The keywords of `schedule`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from numpy.typing import ArrayLike

from ..errors import Fault
from ..formulation.storage import STORAGE_MODELS
from .checks import choice_faults, timed_faults
from .common import CommonOptions

# A relaxed storage follows no real schedule.
_STORAGE_MODELS = [name for name in STORAGE_MODELS if name != "relaxed"]


@dataclass(frozen=True)
class ScheduleOptions(CommonOptions):
    prices: ArrayLike | None = None
    storage_model: str = "general"

    def faults(self, periods: int | None) -> Iterator[Fault]:
        yield from super().faults(periods)
        yield from choice_faults("storage_model", self.storage_model, _STORAGE_MODELS)
        if self.prices is not None:
            yield from timed_faults("prices", self.prices, periods)

"""What can be said of a seed."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum


class Verdict(Enum):
    OK = "ok"
    REFUSED = "refused, not provably wrong"
    MISS = "MISS"
    FALSE_REFUSAL = "FALSE REFUSAL"
    RAW_EXCEPTION = "RAW EXCEPTION"

    @property
    def failed(self) -> bool:
        return self not in (Verdict.OK, Verdict.REFUSED)


class Finding(Exception):
    """Ends a seed with another verdict than OK."""

    def __init__(self, verdict: Verdict, text: str) -> None:
        super().__init__(text)
        self.verdict = verdict


@dataclass(frozen=True)
class Outcome:
    seed: int
    verdict: Verdict
    text: str
    features: frozenset[str]
    binding: frozenset[str]  # the kinds of limit that a power flow came close to
    judged_flows: int
    cpu_seconds: float

    def __str__(self) -> str:
        return f"seed {self.seed}: {self.verdict.value}. {' '.join(self.text.split())}".strip()

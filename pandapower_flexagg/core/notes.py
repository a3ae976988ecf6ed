"""Why a result may not be the best one. The call that the user made puts that into words."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

from ..errors import Keyword, Message


class Subject(Enum):
    """What the user asked for, and the word for a better one."""

    BAND = "band", "wider"
    OFFER = "offer", "larger"
    SCHEDULE = "schedule", "better"


class Kind(Enum):
    """The reasons, each with its wording."""

    NOT_CONVEX = "The AC power flow is not convex, so a {better} {result} may exist."
    OUT_OF_TIME = "The {result} is safe, but {time_limit} ended the search for a {better} one."
    CUT_SHORT = "The {result} is safe, but the search for a slightly {better} one was cut short."
    SOLVER_FAILED = "The {result} is safe, but the solver failed in the search for a {better} one."
    NARROWED = (
        "In period {detail} the {result} was narrowed until the power flow confirmed it. It is "
        "safe, but a much {better} one may exist."
    )
    SIGNS = (
        "The {result} is safe, but other times for charging and discharging may give a {better} "
        "one."
    )
    GUARDED = (
        "The {result} is safe, but the storages' ranges were chosen with caution{detail}, so a "
        "slightly {better} one may exist."
    )
    LOOSE_BOUND = "More iterations could make this bound slightly tighter."
    RELAXED_STORAGES = "Storages were relaxed to the convex model, so this bound is looser."
    SEQUENCES_LEFT = (
        "The search for failing sequences ran out of {detail}; the value is an upper bound."
    )
    SHORT_MEMORY = (
        "With losses, the policy looks back {detail} periods at most, so that the power flow can "
        "confirm each of its vertices."
    )
    DAMPED = "The {result} is safe, but a slightly cheaper one may exist."
    CHEAPER_SIGNS = (
        "The {result} is safe, but other times for charging and discharging may lower its "
        "cost{detail}."
    )
    LOW_CAPS = "The {result} is safe, but higher caps for its sgens may exist."
    HELD_DEMANDS = (
        "The {detail} storages with a fixed need of energy stay on the baseline. Shifting their "
        "charging might add a little reserve, and {windows} much more."
    )
    LOCAL = "The {result} is safe, but a better choice of its {detail} may exist."
    NO_RESERVE = "The offer has no reserve, because {detail} before any was confirmed."


@dataclass(frozen=True)
class Note:
    """A reason, with what its wording leaves open."""

    kind: Kind
    detail: str = ""

    def text(self, subject: Subject) -> str:
        result, better = subject.value
        return Message.filled(
            self.kind.value,
            result=result,
            better=better,
            detail=self.detail,
            time_limit=Keyword("time_limit_s"),
            windows=Keyword("windows"),
        )

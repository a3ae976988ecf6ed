"""One job: its accepted forms, and its way to a worker and back."""

from __future__ import annotations

import copy
import inspect
import pickle
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, TypeAlias

import cloudpickle
import pandas as pd
from pandapower import pandapowerNet
from pandapower.timeseries.data_source import DataSource

from ..adapter.tables.control_roles import only_feeds_profiles, only_writes_data
from ..aggregation import aggregate
from ..errors import FlexError, InputError, shortlist
from ..offering import offer
from ..results.flexibility import Flexibility
from .fingerprints import fingerprint

Call: TypeAlias = Callable[..., Flexibility]

_UNUSED = ("profiles", "loadcases", "output_writer")
_FORMS = "(net, profiles), (net, profiles, options) or a dict of the call's arguments"


@dataclass(frozen=True)
class Unreadable:
    """Stands for a job whose input could not be read, so that it fails in its turn."""

    error: Exception


@dataclass(frozen=True)
class Job:
    """The arguments of one `aggregate` or `offer` call, with every keyword present."""

    net: pandapowerNet
    profiles: Any
    options: dict[str, Any]
    using: Call

    @classmethod
    def of(cls, given: object, using: Call = aggregate) -> Job:
        """From any of the forms that `aggregate_many` accepts."""
        net, profiles, options = _split(given)
        if not isinstance(net, pandapowerNet):
            raise InputError(f"net must be a pandapower net, not {type(net).__name__}.")
        defaults = _defaults(using)
        if unknown := [name for name in options if name not in defaults]:
            other = offer if using is aggregate else aggregate
            fits_other = set(options) <= set(_defaults(other))
            hint = f", or pass using=fa.{other.__name__}" if fits_other else ""
            raise InputError(
                f"{shortlist(unknown)} is no keyword of {using.__name__}. "
                f"Use {', '.join(defaults)}{hint}."
            )
        # An iterator can be read only once, and neither it nor a set can be fingerprinted.
        options = {
            name: list(value) if isinstance(value, Iterator | range | set) else value
            for name, value in (defaults | options | {"progress": False}).items()
        }
        return cls(
            net=light_copy(net, to_warn=True), profiles=profiles, options=options, using=using
        )

    def fingerprint(self) -> str | None:
        return fingerprint(
            call=self.using.__name__,
            net=self.net,
            profiles=self.profiles,
            options=self.options,
            defaults=_defaults(self.using),
        )

    def pack(self) -> bytes:
        """A snapshot: neither the worker nor the caller can change the other's net."""
        try:
            return cloudpickle.dumps((self.using, self.net, self.profiles, self.options))
        except Exception as error:
            raise InputError(
                f"The job cannot be sent to a worker ({error}). Remove that object from the net "
                "or the options."
            ) from error


def require_call(using: object) -> None:
    if using is not aggregate and using is not offer:
        name = getattr(using, "__name__", None) or f"{using!r:.60}"
        raise InputError(
            f"using={name} cannot be run as a batch. Pass the function fa.aggregate or fa.offer "
            "itself, and give its keywords as each job's options."
        )


def light_copy(net: pandapowerNet, *, to_warn: bool = False) -> pandapowerNet:
    """Share the net's tables, without results, caches and the data of time series.

    `to_warn` keeps the controllers of that data, so that a call can say which lack a profile.
    """
    twin = copy.copy(net)
    for key, value in net.items():
        if key in _UNUSED:
            del twin[key]
        elif key.startswith("_ppc"):
            twin[key] = None
        elif key.startswith("res_") and isinstance(value, pd.DataFrame):
            twin[key] = value.iloc[:0]
    controllers = net.get("controller")
    if isinstance(controllers, pd.DataFrame) and len(controllers):
        # The others stay, because the call warns that it does not run them.
        objects = controllers["object"]
        kept = ~objects.map(only_feeds_profiles) | (to_warn & objects.map(only_writes_data))
        twin["controller"] = controllers.assign(object=objects.map(_without_data))[kept]
    return twin


def _without_data(controller: Any) -> Any:
    if only_feeds_profiles(controller) and getattr(controller, "data_source", None) is not None:
        controller = copy.copy(controller)
        controller.data_source = DataSource()
    return controller


def run_packed(packed: bytes) -> bytes:
    """The worker's side. Bytes both ways, so that no job can break the executor's transport."""
    # Catching warnings is not safe in threads; there they take their usual way.
    alone = threading.current_thread() is threading.main_thread()
    result: Flexibility | Exception
    with warnings.catch_warnings(record=True) if alone else nullcontext() as caught:
        try:
            using, net, profiles, options = pickle.loads(packed)
            result = using(net, profiles, **options)
        except Exception as error:
            if not isinstance(error, FlexError):
                error.add_note(f"In the worker:\n{traceback.format_exc()}")
            result = error
    return cloudpickle.dumps((result, [str(warning.message) for warning in caught or ()]))


def unpack_result(packed: bytes) -> tuple[Flexibility | Exception, list[str]]:
    """The band or the error from `run_packed`, and the warnings."""
    return pickle.loads(packed)


def _defaults(using: Call) -> dict[str, Any]:
    """In the signature's order, on which stored fingerprints depend."""
    return {
        name: parameter.default
        for name, parameter in inspect.signature(using).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    }


def _split(given: object) -> tuple[object, object, dict[str, Any]]:
    """A job's net, profiles and keywords."""
    if isinstance(given, tuple | list) and len(given) in (2, 3):
        options = given[2] if len(given) == 3 and given[2] is not None else {}
        if isinstance(options, Mapping):
            return given[0], given[1], dict(options)
    if isinstance(given, Mapping) and "net" in given:
        options = dict(given)
        return options.pop("net"), options.pop("profiles", None), options
    raise InputError(f"A job must be {_FORMS}; this {type(given).__name__} is none of them.")

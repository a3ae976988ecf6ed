"""One job: its accepted forms, its fingerprint, and its way to a worker and back."""

from __future__ import annotations

import copy
import hashlib
import inspect
import json
import pickle
import threading
import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import cloudpickle
import pandas as pd
from pandapower import pandapowerNet

from ..adapter.cautions import only_feeds_profiles
from ..aggregation import aggregate
from ..core.version import __version__
from ..errors import FlexError, InputError, shortlist
from ..files.codec import encode
from ..results.flexibility import Flexibility

_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(aggregate).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
}
_UNUSED = ("profiles", "loadcases", "output_writer")
_WITHOUT_EFFECT = ("controller", "converged", "OPF_converged")
_FORMS = "(net, profiles), (net, profiles, options) or a dict of aggregate's arguments"


@dataclass(frozen=True)
class Job:
    """The arguments of one `aggregate` call, with every keyword present."""

    net: pandapowerNet
    profiles: Any
    options: dict[str, Any]

    @classmethod
    def of(cls, given: object) -> Job:
        net, profiles, options = _split(given)
        if not isinstance(net, pandapowerNet):
            raise InputError(f"net must be a pandapower net, not {type(net).__name__}.")
        if unknown := [name for name in options if name not in _DEFAULTS]:
            raise InputError(
                f"{shortlist(unknown)} is no keyword of aggregate. Use {', '.join(_DEFAULTS)}."
            )
        options = {
            name: list(value) if isinstance(value, Iterator | range | set) else value
            for name, value in (_DEFAULTS | options | {"progress": False}).items()
        }
        return cls(light_copy(net), profiles, options)

    def fingerprint(self) -> str | None:
        """Equal for equal input, in any process. None where that cannot be told."""
        try:
            profiles = sorted((self.profiles or {}).items(), key=lambda item: repr(item[0]))
            arguments = encode([__version__, profiles, self.options])
        except (InputError, AttributeError, TypeError, ValueError):
            return None  # such as a callable objective, whose results may depend on anything
        tables = {
            key: _table_text(value) if isinstance(value, pd.DataFrame) else repr(value)
            for key, value in self.net.items()
            if key not in _WITHOUT_EFFECT
            and not key.startswith("_")
            and not (isinstance(value, pd.DataFrame) and value.empty)
        }
        return hashlib.sha256(json.dumps([arguments, tables], sort_keys=True).encode()).hexdigest()

    def pack(self) -> bytes:
        """A snapshot: neither the worker nor the caller can change the other's net."""
        try:
            return cloudpickle.dumps((self.net, self.profiles, self.options))
        except Exception as error:
            raise InputError(
                f"The job cannot be sent to a worker ({error}). Remove that object from the net "
                "or the options."
            ) from error


def light_copy(net: pandapowerNet) -> pandapowerNet:
    """Share the net's tables, without results, caches and the data of time series."""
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
        # The others stay, because aggregate warns that it does not run them.
        twin["controller"] = controllers[~controllers["object"].map(only_feeds_profiles)]
    return twin


def run_packed(packed: bytes) -> bytes:
    """The worker's side. Bytes both ways, so that no job can break the executor's transport."""
    # Catching warnings is not safe in threads; there they take their usual way.
    alone = threading.current_thread() is threading.main_thread()
    result: Flexibility | Exception
    with warnings.catch_warnings(record=True) if alone else nullcontext() as caught:
        try:
            net, profiles, options = pickle.loads(packed)
            result = aggregate(net, profiles, **options)
        except Exception as error:
            if not isinstance(error, FlexError):
                error.add_note(f"In the worker:\n{traceback.format_exc()}")
            result = error
    return cloudpickle.dumps((result, [str(warning.message) for warning in caught or ()]))


def unpack_result(packed: bytes) -> tuple[Flexibility | Exception, list[str]]:
    """The band or the error from `run_packed`, and the warnings."""
    return pickle.loads(packed)


def _table_text(table: pd.DataFrame) -> str:
    # SimBench orders its columns differently in each process.
    return table.sort_index(axis=1, key=lambda headings: headings.map(str)).to_csv()


def _split(given: object) -> tuple[object, object, dict[str, Any]]:
    if isinstance(given, tuple | list) and len(given) in (2, 3):
        options = given[2] if len(given) == 3 and given[2] is not None else {}
        if isinstance(options, Mapping):
            return given[0], given[1], dict(options)
    if isinstance(given, Mapping) and "net" in given:
        options = dict(given)
        return options.pop("net"), options.pop("profiles", None), options
    raise InputError(f"A job must be {_FORMS}; this {type(given).__name__} is none of them.")

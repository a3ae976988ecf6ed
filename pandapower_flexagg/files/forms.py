"""The parts of a schema. Each form stores a value as plain data, and checks it on its return."""

from __future__ import annotations

from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Fields: TypeAlias = dict[str, Any]  # by the names in the code, not the stored keys

_REQUIRED = object()


class MalformedError(ValueError):
    """Content that the schema does not allow."""


class UnknownKeyError(MalformedError):
    """A key or a name that a newer release may have written."""


@dataclass(frozen=True)
class Form:
    """How one kind of value is stored, and how it is checked and restored."""

    store: Callable[[Any], Any]
    restore: Callable[[Any, str], Any]  # the text is the value's place, for messages


@dataclass(frozen=True)
class Key:
    """The field that a stored key stands for. A field at its `default` is left out of the file."""

    field: str
    form: Form
    default: Any = _REQUIRED


def require(holds: object, problem: str) -> None:
    if not holds:
        raise MalformedError(problem)


def plain(what: str, accepts: Callable[[Any], bool]) -> Form:
    """A value that the codec takes as it is."""

    def restore(value: Any, place: str) -> Any:
        require(accepts(value), f"{place} is not {what}")
        return value

    return Form(lambda value: value, restore)


TEXT = plain("text", lambda value: isinstance(value, str))
FLAG = plain("true or false", lambda value: isinstance(value, bool))
INTEGER = plain("a whole number", lambda value: type(value) is int)
NUMBER = plain("a number", lambda value: type(value) in (int, float))
ARRAY = plain(
    "an array of numbers", lambda value: isinstance(value, np.ndarray) and value.dtype.kind in "fiu"
)
SERIES = plain("a series", lambda value: isinstance(value, pd.Series))
FRAME = plain("a table", lambda value: isinstance(value, pd.DataFrame))
_LIST = plain("a list", lambda value: isinstance(value, list))
_OBJECT = plain("an object", lambda value: isinstance(value, dict))


def one_of(form: Form, known: Container[Any]) -> Form:
    """A value of this form that is among the `known` ones."""

    def restore(value: Any, place: str) -> Any:
        if form.restore(value, place) not in known:
            raise UnknownKeyError(f"{value!r:.60} as {place}")
        return value

    return Form(form.store, restore)


def tuple_of(item: Form) -> Form:
    """Stored as a list."""

    def restore(values: Any, place: str) -> tuple[Any, ...]:
        values = _LIST.restore(values, place)
        return tuple(item.restore(value, f"{place}[{i}]") for i, value in enumerate(values))

    return Form(lambda values: [item.store(value) for value in values], restore)


def dict_of(key: Form, item: Form) -> Form:
    """Stored as a list of pairs, which keeps its order when an editor sorts the keys."""

    def restore(pairs: Any, place: str) -> dict[Any, Any]:
        pairs = tuple_of(_LIST).restore(pairs, place)
        require(all(len(pair) == 2 for pair in pairs), f"{place} is not a list of pairs")
        return {
            key.restore(name, f"a name in {place}"): item.restore(value, f"{place}[{name!r:.60}]")
            for name, value in pairs
        }

    return Form(lambda items: [[key.store(k), item.store(v)] for k, v in items.items()], restore)


def section(
    build: Callable[..., Any],
    keys: Mapping[str, Key],
    check: Callable[[Any], None] = lambda _: None,
) -> Form:
    """An object or a dict of fields, stored under `keys`.

    `build` takes the fields as keywords. `check` raises MalformedError if they do not fit together.
    """

    def store(value: Any) -> dict[str, Any]:
        stored = {}
        for name, key in keys.items():
            item = value[key.field] if isinstance(value, Mapping) else getattr(value, key.field)
            if item is not key.default:
                stored[name] = key.form.store(item)
        return stored

    def restore(stored: Any, place: str) -> Any:
        # Skipping a key could drop a term that the band was promised under.
        unknown = [name for name in _OBJECT.restore(stored, place) if name not in keys]
        if unknown:
            raise UnknownKeyError(f"the key {unknown[0]!r:.60} in {place}")
        fields = {}
        for name, key in keys.items():
            if name in stored:
                fields[key.field] = key.form.restore(stored[name], f"{place}.{name}")
            else:
                require(key.default is not _REQUIRED, f"{place}.{name} is missing")
                fields[key.field] = key.default
        value = build(**fields)
        check(value)
        return value

    return Form(store, restore)


def chosen_by(name: str, key: Key, forms: Callable[[Any], Form]) -> Form:
    """A section whose form depends on what it holds under `name`."""

    def restore(stored: Any, place: str) -> Any:
        require(name in _OBJECT.restore(stored, place), f"{place}.{name} is missing")
        choice = key.form.restore(stored[name], f"{place}.{name}")
        return forms(choice).restore(stored, place)

    return Form(lambda value: forms(getattr(value, key.field)).store(value), restore)

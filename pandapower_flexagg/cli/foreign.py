"""Objects in a net's file whose code is not pandapower's, such as a user's own controllers.

pandapower imports every module that a file names, and drops the class of what it cannot import.
Here such objects stay data, and are written back as they came.
"""

from __future__ import annotations

import json
import sys
from typing import Any

from pandapower.io_utils import JSONSerializableClass, to_serializable

from ..errors import InputError
from ..files.json_text import check_json

CURE = "Give a file from pandapower's to_json or to_excel."

# Whose classes a net may name.
_PACKAGES = {"pandapower", "pandas", "numpy", "builtins", "networkx", "geopandas", "shapely"}
_PACKAGES.add(__name__.partition(".")[0])
_PROGRAMS = {"__main__", "test", "tests", "conftest"}  # importing these runs them


class Foreign(JSONSerializableClass):
    """Holds one object's JSON."""

    __module__ = "foreign"  # it must not pass for one of our controllers, which get no warning
    text: str

    def __getattr__(self, name: str) -> Any:
        raise AttributeError("flexagg imports no classes but pandapower's; use Python to run it")

    def __repr__(self) -> str:
        return f"Foreign({self.text})"


@to_serializable.register(Foreign)
def _as_it_came(foreign: Foreign) -> Any:
    return json.loads(foreign.text)


def shelve_foreign(source: object, data: Any, depth: int = 0) -> Any:
    """Parsed JSON for pandapower's decoder, with a `Foreign` for each foreign object."""
    if isinstance(data, list):
        return [shelve_foreign(source, item, depth + 1) for item in data]
    if not isinstance(data, dict):
        return data
    if "_module" in data and "_class" in data and _is_foreign(source, data):
        fields = json.dumps({"text": json.dumps(data)})
        return {"_module": __name__, "_class": Foreign.__name__, "_object": fields}
    data = {key: shelve_foreign(source, item, depth + 1) for key, item in data.items()}
    inner = data.get("_object")
    if isinstance(inner, str):
        if data.get("_class") == "DataFrame" and not inner.lstrip().startswith(("{", "[")):
            raise InputError(f"{source} has {inner!r:.80} in place of a table. {CURE}")
        data["_object"] = shelve_in_text(source, inner, depth + 1)
    return data


def shelve_in_text(source: object, text: str, depth: int = 0) -> str:
    """pandapower nests tables and objects as JSON inside strings."""
    check_json(source, text, CURE, depth)
    if "_module" not in text and "\\u00" not in text:
        return text
    try:
        data = json.loads(text)
    except ValueError:
        if not text.lstrip().startswith(("{", "[")):
            return text  # a plain name
        raise
    return json.dumps(shelve_foreign(source, data, depth))


def _is_foreign(source: object, signature: dict[str, Any]) -> bool:
    module = str(signature["_module"])
    name = signature["_class"]
    package, *parts = module.split(".")
    if name == "function":
        return package != "pandapower" or not _PROGRAMS.isdisjoint(parts)
    if package in _PACKAGES:
        return not _PROGRAMS.isdisjoint(parts)
    if package in sys.stdlib_module_names and name != "method":
        raise InputError(f"{source} asks to run {module}.{name}, which no net needs. {CURE}")
    return True

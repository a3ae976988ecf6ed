"""From format 1, which named the classes and fields of its day, to format 2.

This works on JSON data, before it is decoded. Both formats are fixed, so this file is too.
"""

from __future__ import annotations

from typing import Any, TypeAlias

from .forms import require

_Json: TypeAlias = dict[str, Any]

_SAME_IN_A_BAND = (
    *("value", "soc_range", "guaranteed", "exact", "limits"),
    *("method", "network", "storage_model", "objective"),
)


def upgrade(kind: str, content: _Json) -> _Json:
    if kind == "band":
        job = content.get("job")
        return {"band": _band(content["flexibility"])} | ({} if job is None else {"job": job})
    if kind == "dispatcher":
        steps = [{k: v for k, v in step.items() if v is not None} for step in content["records"]]
        return {"band": _band(content["band"]), "policy": content["policy"], "steps": steps}
    require(kind == "dispatch", f"format 1 has no {kind}")
    return {"dispatch": _dispatch(content["dispatch"]), "band_table": content["band"]}


def is_bare_dispatch(data: Any) -> bool:
    """A DispatchControl kept its dispatch without a header."""
    return isinstance(data, dict) and data.get("$type") == "Dispatch"


def upgrade_bare_dispatch(data: _Json) -> _Json:
    return {"dispatch": _dispatch(data)}


def _band(old: _Json) -> _Json:
    return {key: old[key] for key in _SAME_IN_A_BAND} | {
        "table": old["band"],
        "notes": old["notes"]["items"],
        "inputs": _inputs(old["_inputs"]),
        "promise": _promise(dict(old["_plan"]), old["storage_model"]),
    }


def _promise(arrays: _Json, storage_model: str) -> _Json:
    """One dict held everything, and a flag was set if its key was there."""
    promise = {key: arrays.pop(key) for key in ("edges", "points", "weights")}
    promise["follows_schedule"] = arrays.pop("follows_schedule", None) is not None
    terms = {"storage_model": storage_model, "patient": arrays.pop("patient", None) is not None}
    if "final_energy" in arrays:
        terms["final_energy"] = arrays.pop("final_energy")
    return promise | {"terms": terms, "plan": arrays}


def _dispatch(old: _Json) -> _Json:
    return {
        "profiles": _profiles(old["profiles"]),
        "setpoints_mw": old["setpoints_mw"],
        "cost": old["cost"],
        "inputs": _inputs(old["_inputs"]),
        "first_step": old["_first_step"],
        "start_soc_percent": old["_start_soc_percent"],
    }


def _inputs(old: _Json) -> _Json:
    return {
        "profiles": _profiles(old["profiles"]),
        "tables": [list(pair) for pair in old["tables"].items()],
        "step_hours": old["step_hours"],
        "connection_table": old.get("connection", "ext_grid"),
        "connection_rows": old["ext_grids"]["items"],
        "edition": old.get("edition", 1),
    }


def _profiles(old: _Json) -> list[Any]:
    return [[key["items"], frame] for key, frame in old["items"]] if old else []

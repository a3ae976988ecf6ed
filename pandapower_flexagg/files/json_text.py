"""JSON from outside, measured before it is parsed."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from . import file_limits as limits

_NO_MARKS = bytes(set(range(256)) - set(b'"[]{},'))


def parse_json(source: object, data: bytes, cure: str) -> Any:
    """As `json.loads`, which detects UTF-8, -16 and -32. Raises ValueError for other data."""
    text = data.decode(json.detect_encoding(data), "surrogatepass")
    check_json(source, text, cure)
    return json.loads(text)


def check_json(source: object, text: str, cure: str, depth: int = 0) -> None:
    """Refuse a text, `depth` levels inside its file, that would exhaust the stack or the memory."""
    unescaped = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = unescaped.translate(None, _NO_MARKS)
    quotes = 0
    nodes = 0
    values = 0
    for start in range(0, len(marks), limits.MB):
        part = np.frombuffer(marks[start : start + limits.MB], np.uint8)
        quotes_so_far = quotes + np.cumsum(part == ord('"'))
        quotes = quotes_so_far[-1]
        part = part[quotes_so_far % 2 == 0]  # outside strings
        opens = (part == ord("[")) | (part == ord("{"))
        closes = (part == ord("]")) | (part == ord("}"))
        deepest = depth + (np.cumsum(opens) - np.cumsum(closes)).max(initial=0)
        depth += int(opens.sum() - closes.sum())
        nodes += int(opens.sum())
        values += int((part == ord(",")).sum())
        limits.require_at_most(source, deepest, limits.MAX_DEPTH, "levels of nesting", cure)
        limits.require_at_most(source, nodes, limits.MAX_NODES, "lists and objects", cure)
        limits.require_at_most(source, values, limits.MAX_JSON_VALUES, "values", cure)

"""Python, NumPy and pandas values return from strict JSON to the last bit."""

import datetime as dt
import json
import zoneinfo

import numpy as np
import pandas as pd
import pytest

from pandapower_flexagg import InputError
from pandapower_flexagg.files.codec import decode, encode
from tests.results.samples import AUTUMN, assert_same, make_flex, make_net

FLOATS = np.array([0.1 + 0.2, 5e-324, -0.0, 1.7976931348623157e308, np.nan, np.inf, -np.inf])
MIXED = pd.DataFrame(
    {
        "bus": np.array([1, 2], dtype=np.uint32),
        "name": ["nan", None],
        "controllable": [True, np.nan],
        "on": [True, False],
        "count": pd.array([1, None], dtype="Int64"),
        "flag": pd.array([None, True], dtype="boolean"),
        "text": pd.array(["ü", None], dtype="string"),
        "kind": pd.Categorical(["b", "a"]),
        "points": [[[0, 1.5]], [[1, 2.5]]],
        "when": AUTUMN[1:3],
    },
    index=[7, 3],
)
VALUES = [
    {"a": (1, [2.0, None, "inf"]), ("load", "p_mw"): {3: True}, "b": {"$type": "array"}},
    FLOATS.tolist(),
    FLOATS,
    np.arange(6, dtype=np.float32).reshape(2, 3).T / 3,
    np.empty((4, 0)),
    np.array(3),
    np.array([[1 + 2j, complex(np.nan, 1)]]),
    np.array(["a", "bc"]),
    pd.Series(FLOATS[:4], AUTUMN, name=("a", 1)),
    MIXED,
    MIXED.iloc[:0],
    pd.DataFrame(index=AUTUMN),
    make_net().line,
    AUTUMN.rename("time"),
    AUTUMN.as_unit("s")[[0, 1, 3]],
    AUTUMN.tz_localize(None),
    AUTUMN.tz_convert("UTC"),
    AUTUMN.tz_convert(zoneinfo.ZoneInfo("America/New_York")),
    AUTUMN.tz_convert(dt.timezone(dt.timedelta(hours=-3, minutes=-30))),
    pd.date_range("2016-03-26", periods=3, freq="D", tz="Europe/Berlin"),
    pd.period_range("2016-01-01", periods=3, freq="15min"),
    pd.timedelta_range(0, periods=3, freq="h"),
    pd.RangeIndex(3, 9, 2),
    pd.Index([4, 9], name="step"),
]


def through_json(value):
    return decode(json.loads(json.dumps(encode(value), allow_nan=False)))


@pytest.mark.parametrize("value", VALUES, ids=lambda value: type(value).__name__)
def test_values_return_exactly(value):
    assert_same(through_json(value), value)


def test_a_dateutil_zone_keeps_its_name():
    index = AUTUMN.tz_convert("dateutil/Asia/Tokyo")
    assert_same(through_json(index), AUTUMN.tz_convert("Asia/Tokyo"))


def test_a_result_is_no_value():
    with pytest.raises(InputError, match="A Flexibility cannot be saved"):
        encode(make_flex())

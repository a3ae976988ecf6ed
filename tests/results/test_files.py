import dataclasses
import datetime as dt
import json
import os
import zoneinfo

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pandapower_flexagg import InputError
from pandapower_flexagg.files.documents import atomic_path, read_document, write_document
from pandapower_flexagg.results.flexibility import load
from tests.results.samples import AUTUMN, make_dispatch, make_flex, make_net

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
    make_flex(),
    make_flex(pd.RangeIndex(1), storages=0),
    make_dispatch(first_step=2),
]


def assert_same(new, old):
    assert type(new) is type(old)
    if isinstance(old, pd.DataFrame):
        pd.testing.assert_frame_equal(new, old, check_exact=True)
    elif isinstance(old, pd.Series):
        pd.testing.assert_series_equal(new, old, check_exact=True)
    elif isinstance(old, pd.Index):
        pd.testing.assert_index_equal(new, old, exact=True)
        assert getattr(new, "freq", None) == getattr(old, "freq", None)
    elif isinstance(old, np.ndarray):
        assert (new.dtype, new.shape, new.tobytes()) == (old.dtype, old.shape, old.tobytes())
    elif dataclasses.is_dataclass(old):
        assert_same(vars(new), vars(old))
    elif isinstance(old, dict):
        assert list(new) == list(old)
        for key in old:
            assert_same(new[key], old[key])
    else:
        assert repr(new) == repr(old)


@pytest.fixture
def saved(tmp_path):
    make_flex(notes=("Süd €",)).save(tmp_path / "flex.json")
    return tmp_path / "flex.json"


@pytest.mark.parametrize("value", VALUES, ids=lambda value: type(value).__name__)
def test_values_return_exactly_from_strict_json(tmp_path, value):
    write_document(tmp_path / "x.json", "test", {"value": value})
    json.loads((tmp_path / "x.json").read_text(), parse_constant=pytest.fail)
    assert_same(read_document(tmp_path / "x.json", "test")["value"], value)


def test_a_dateutil_zone_keeps_its_name(tmp_path):
    index = AUTUMN.tz_convert("dateutil/Asia/Tokyo")
    write_document(tmp_path / "x.json", "test", {"index": index})
    assert_same(
        read_document(tmp_path / "x.json", "test")["index"], AUTUMN.tz_convert("Asia/Tokyo")
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_that_an_editor_saved_again_opens(saved, encoding):
    text = json.dumps(json.loads(saved.read_text()), indent=2, sort_keys=True).replace("\n", "\r\n")
    saved.write_bytes(text.encode(encoding))
    assert_same(load(saved).band, make_flex().band)
    assert load(saved).notes == ("Süd €",)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"value":9.5', '"value":9.6', "edited"),
        ('"value":9.5', '"value":NaN', "damaged"),
        ('"version": 1', '"version": 2', "newer.*Upgrade"),
        ('"version": 1', '"version": "1"', "damaged"),
        ('"kind": "band"', '"kind": "dispatcher"', "holds a dispatcher, not a band"),
        ('"sha256"', '"sum"', "damaged"),
    ],
)
def test_a_changed_file_is_refused(saved, old, new, message):
    assert old in saved.read_text()
    saved.write_text(saved.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load(saved)


def test_every_cut_is_noticed(saved):
    whole = saved.read_bytes()
    for length in range(0, len(whole) - 1, 61):
        saved.write_bytes(whole[:length])
        with pytest.raises(InputError, match="cut off"):
            load(saved)


def test_other_files_are_refused(tmp_path):
    pp.to_json(make_net(), str(tmp_path / "net.json"))
    (tmp_path / "list.json").write_text("[1]")
    (tmp_path / "band.png").write_bytes(b"\x89PNG\r\n\x1a\n\xff")
    messages = {"net.json": "not a pandapower-flexagg", "list.json": "not a pandapower-flexagg"}
    messages |= {"band.png": "not a JSON", "absent.json": "Cannot read", "": "Cannot read"}
    for name, message in messages.items():
        with pytest.raises(InputError, match=message):
            load(tmp_path / name)


def test_a_failed_save_keeps_the_older_file(saved, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    with pytest.raises(KeyboardInterrupt), atomic_path(saved) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    with pytest.raises(InputError, match="cannot be saved"):
        write_document(saved, "band", {"value": object()})
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match="No space left"):
        make_flex().save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_saving_needs_a_file_name_in_a_folder(tmp_path):
    with pytest.raises(InputError, match="no folder"):
        make_flex().save(tmp_path / "absent" / "flex.json")
    with pytest.raises(InputError, match="is a folder"):
        make_flex().save(tmp_path)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX links and modes")
def test_saving_keeps_links_and_permissions(saved):
    saved.chmod(0o640)
    link = saved.with_name("latest.json")
    link.symlink_to(saved)
    make_flex(notes=("new",)).save(link)
    assert link.is_symlink()
    assert load(saved).notes == ("new",)
    assert saved.stat().st_mode & 0o777 == 0o640

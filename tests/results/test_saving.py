"""Saving is exact and atomic, and a file that has changed is refused."""

import copy
import json
import os
import pickle
from dataclasses import replace

import pandapower as pp
import pandas as pd
import pytest

from pandapower_flexagg import InputError
from pandapower_flexagg.files.documents import VERSION, atomic_path
from pandapower_flexagg.results.flexibility import load
from pandapower_flexagg.results.schema import DISPATCH_FILE
from tests.results.samples import assert_same, make_dispatch, make_flex, make_net


@pytest.fixture
def saved(tmp_path):
    make_flex(notes=("Süd €",)).save(tmp_path / "flex.json")
    return tmp_path / "flex.json"


@pytest.mark.parametrize("flex", [make_flex(), make_flex(pd.RangeIndex(1), storages=0)])
def test_a_band_returns_exactly_from_strict_json_and_from_copying(tmp_path, flex):
    flex.save(tmp_path / "x.json")
    json.loads((tmp_path / "x.json").read_text(), parse_constant=pytest.fail)
    for twin in load(tmp_path / "x.json"), pickle.loads(pickle.dumps(flex)), copy.deepcopy(flex):
        assert_same(twin, flex)


def test_a_dispatch_returns_exactly():
    dispatch = make_dispatch(first_step=2)
    text = DISPATCH_FILE.to_text("it", dispatch=dispatch, band=None)
    assert_same(DISPATCH_FILE.from_text("it", text)["dispatch"], dispatch)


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
        (f'"version": {VERSION}', f'"version": {VERSION + 1}', "newer.*Upgrade"),
        (f'"version": {VERSION}', '"version": "1"', "damaged"),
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
        replace(make_flex(), value=object()).save(saved)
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

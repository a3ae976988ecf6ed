"""The signatures, the docstrings and the flags agree with the keywords' declarations."""

import inspect
import re
from dataclasses import dataclass

import pandas as pd
import pytest

import pandapower_flexagg as fa
from pandapower_flexagg.adapter.reader import read_case
from pandapower_flexagg.cli.arguments import build_parser
from pandapower_flexagg.cli.keywords import model_options
from pandapower_flexagg.cli.studies import read_study, split_days
from pandapower_flexagg.options.backtest import BacktestOptions
from pandapower_flexagg.options.calls import KEYWORDS
from pandapower_flexagg.options.checks import amount_faults
from pandapower_flexagg.options.keywords import Flag, Series, keyword
from pandapower_flexagg.options.offer import OfferOptions
from tests.batch.samples import site, sun

# `backtest` writes out only its own keywords, and passes on those of `offer`.
WRITTEN_OUT = {name: KEYWORDS[name] for name in ("schedule", "offer", "aggregate")}
WRITTEN_OUT["backtest"] = BacktestOptions.declarations()


@dataclass(frozen=True, kw_only=True)
class WithFloor(OfferOptions):
    floor_mw: object = keyword(
        None,
        check=amount_faults,
        per_period=True,
        flag=Flag(help="a toy", unset="no floor", series=Series("floor", by_direction=True)),
    )


@pytest.mark.parametrize("call", WRITTEN_OUT)
def test_a_signature_has_the_declared_keywords_and_defaults(call):
    parameters = inspect.signature(getattr(fa, call)).parameters.values()
    written = {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}
    assert written == {name: declared.default for name, declared in WRITTEN_OUT[call].items()}


@pytest.mark.parametrize("call", WRITTEN_OUT)
def test_a_docstring_describes_every_keyword(call):
    headings = re.findall(r"(?m)^[\w, ]+$", inspect.getdoc(getattr(fa, call)))
    assert set(WRITTEN_OUT[call]) <= set(", ".join(headings).split(", "))


@pytest.mark.parametrize("call", KEYWORDS)
def test_the_help_has_every_keyword_and_its_default(call, flexagg):
    text = " ".join(flexagg(f"{call} --help")[1].split())
    for name, declared in KEYWORDS[call].items():
        assert f"--{name.replace('_', '-')}" in text
        if isinstance(declared.default, str):
            assert f"(default: {declared.default})" in text


def test_a_new_keyword_gets_its_flag_and_is_split_with_the_days(flexagg, monkeypatch):
    monkeypatch.setitem(KEYWORDS["offer"], "floor_mw", WithFloor.declarations()["floor_mw"])
    assert "a toy (default: no floor)" in flexagg("offer --help")[1]
    floors = pd.read_csv("sun.csv")[["time"]].assign(up=[1, 2, 3], down=0)
    floors.to_csv("floor.csv", index=False)
    command = "offer net.json --profiles sun.csv --floor-mw floor.csv --out o"
    args = build_parser().parse_args(command.split())
    study = read_study(args, args.nets[0], args.profiles[0], model_options(args)[0])
    days = split_days(args, study, args.profiles[0]).values()
    assert [day.options["floor_mw"]["up"].tolist() for day in days] == [[1, 2], [3]]


def test_a_new_keyword_is_checked_and_is_cut_for_a_backtest():
    (fault,) = WithFloor(floor_mw=[1, -1]).faults(2)
    assert "floor_mw is negative at step 1" in fault.text
    case = read_case(site(), sun(2))
    options = WithFloor(floor_mw=[1, 2], weights=pd.DataFrame({"up": [3, 4], "down": [5, 6]}))
    rest = options.on_periods(case).cut_to(slice(1, 2))
    assert rest.floor_mw.tolist() == [2]
    assert rest.weights.to_dict("list") == {"up": [4], "down": [6]}


def test_zero_weights_name_the_result_that_was_asked_for():
    with pytest.raises(fa.InputError, match="any offer would do"):
        fa.offer(site(), sun(2), weights=[0, 0])

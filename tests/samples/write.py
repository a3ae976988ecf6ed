"""Write samples of today's files into a new folder: `python -m tests.samples.write FOLDER`.

The folder's name begins with `format-` and the version. Add its checksum to
`tests/results/test_samples.py`: samples never change.
"""

import copy
import json
import shutil
import sys
from pathlib import Path

import pandapower as pp
import pandas as pd

import pandapower_flexagg as fa
from pandapower_flexagg.batch.store import save_band
from pandapower_flexagg.results.schema import DISPATCH_FILE
from tests.nets import feeder, zigzag
from tests.taps.nets import built, discrete

SAMPLES = Path(__file__).parent
NET = SAMPLES / "format-1" / "net.json"
INDEX = pd.date_range("2026-10-25 01:00", periods=3, freq="h", tz="Europe/Berlin")
# One band for each kind of plan.
OPTIONS = {
    "envelope": {"network": "socp"},
    "enumeration": {"storage_model": "convex"},
    "affine": {"storage_model": "convex"},
    "outer": {"network": "dc"},
    "rectangular": {"baseline": "schedule", "final_soc_percent": 20},
}
OFFERS = {
    "plain": {"block": 2},
    "budgeted": {"activation_hours": 1.5, "weights": [1, 2, 3], "final_soc_percent": 20},
}


def write_samples(folder):
    folder.mkdir()
    shutil.copyfile(NET, folder / "net.json")
    net = pp.from_json(str(NET))
    profiles = {key: frame.set_axis(INDEX) for key, frame in feeder()[1].items()}
    edges = {}
    for method, options in OPTIONS.items():
        flex = fa.aggregate(net, profiles, method=method, **options)
        flex.save(folder / f"band-{method}.json")
        edges[method] = flex.band[["p_min_mw", "p_max_mw"]].to_numpy().tolist()
    (folder / "values.json").write_text(json.dumps(edges) + "\n")
    save_band(folder / "job.flex.json", flex, "a fingerprint")

    dispatcher = fa.Dispatcher(net, flex)
    for setpoint in zigzag(flex)[:2]:
        dispatcher.step(setpoint)
    dispatcher.save(folder / "dispatcher.json")

    _write_offers(net, profiles, folder)
    _write_taps_and_vehicle(folder)
    dispatch = fa.disaggregate(net, flex, zigzag(flex))
    DISPATCH_FILE.write(folder / "dispatch.json", dispatch=dispatch, band=flex.band)
    fa.validate(net, dispatch)
    _write_net(net, folder / "net-with-results.json", "res_flex_")
    fa.DispatchControl(net, fa.disaggregate(net, flex, flex.band["p_min_mw"]))
    _write_net(net, folder / "net-with-control.json", "controller")


def _write_offers(net, profiles, folder):
    net = copy.deepcopy(net)
    for name, options in OFFERS.items():
        offer = fa.offer(net, profiles, **options)
        offer.save(folder / f"offer-{name}.json")
    dispatcher = fa.Dispatcher(net, offer)
    dispatcher.step(offer.band["p_max_mw"].iloc[0])
    dispatcher.save(folder / "offer-dispatcher.json")

    sun = profiles["sgen", "p_mw"]
    error = {"load": 0.1, "sgen": (0.8 * sun, sun + 0.1)}
    dispatcher = fa.Dispatcher(net, fa.offer(net, profiles, forecast_error=error), strict=False)
    dispatcher.step(9.0, actual={("load", "p_mw"): {0: 1.2}})
    dispatcher.save(folder / "error-dispatcher.json")


def _write_taps_and_vehicle(folder):
    net, profiles = built(discrete())
    start, last = profiles["ext_grid", "vm_pu"].index
    stay = {"bus": 2, "arrival": start, "departure": last + (last - start), "max_p_mw": 1.0}
    fa.add_vehicles(
        net, profiles, pd.DataFrame([stay | {"energy_mwh": 0.5, "max_energy_mwh": 1.5}])
    )
    offer = fa.offer(net, profiles)
    dispatcher = fa.Dispatcher(net, offer)
    dispatcher.step(offer.band["p_max_mw"].iloc[0])
    dispatcher.save(folder / "taps-dispatcher.json")
    _write_net(net, folder / "net-with-taps.json", ("controller", "trafo"))


def _write_net(net, path, prefix):
    """Without the empty tables and standard types, which are nine tenths of the file."""
    saved = json.loads(pp.to_json(net))
    wanted = json.loads(NET.read_text())["_object"]
    saved["_object"] = {
        name: table
        for name, table in saved["_object"].items()
        if name in wanted or name.startswith(prefix)
    }
    path.write_text(json.dumps(saved, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    write_samples(SAMPLES / sys.argv[1])

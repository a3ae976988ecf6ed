"""Theorem 1 of Xie and Chen (arXiv 2508.14477), on seeded random grids."""

import pytest

import pandapower_flexagg as fa
from benchmarks.grids import random_grid
from tests.methods.checks import METHODS, aggregate, assert_ascending

GRIDS = [(1, "dc", True), (3, "lindistflow", False), (4, "socp", False)]
on_each_grid = pytest.mark.parametrize(("seed", "network", "meshed"), GRIDS)


def values(case, methods, network, storage_model):
    bands = [aggregate(case, method, network, storage_model) for method in methods]
    return [flex.value for flex in bands], bands[0]


@on_each_grid
def test_order_with_general_storages(seed, network, meshed):
    case = random_grid(seed, storages=3, periods=4, meshed=meshed)
    methods = ["envelope", "guarded", "rectangular", "outer"]
    (*inner, outer), flex = values(case, methods, network, "general")
    assert_ascending(*inner, fa.upper_bound(case.net, flex), outer)


@on_each_grid
def test_order_with_convex_storages(seed, network, meshed):
    case = random_grid(10 + seed, storages=2, periods=4, meshed=meshed)
    methods = ["envelope", "guarded", "rectangular", "enumeration", "two_stage", "outer", "affine"]
    (*ordered, affine), flex = values(case, methods, network, "convex")
    envelope, _, _, enumeration, _, outer = ordered
    assert_ascending(*ordered)
    assert_ascending(envelope, affine, enumeration, fa.upper_bound(case.net, flex), outer)


@on_each_grid
def test_one_storage_loses_nothing_to_boxes(seed, network, meshed):
    case = random_grid(20 + seed, storages=1, periods=4, meshed=meshed)
    methods = ["envelope", "single_storage", "rectangular", "enumeration", "two_stage", "outer"]
    ordered, _ = values(case, methods, network, "convex")
    assert_ascending(*ordered)
    assert ordered[1:3] == pytest.approx([ordered[3]] * 2, rel=5e-5)


@on_each_grid
def test_all_methods_agree_without_storage(seed, network, meshed):
    case = random_grid(30 + seed, storages=0, periods=3, meshed=meshed)
    found, flex = values(case, METHODS, network, "general")
    assert found == pytest.approx([fa.upper_bound(case.net, flex)] * len(METHODS), rel=5e-5)


@pytest.mark.parametrize(("seed", "network", "meshed"), GRIDS[:1])
def test_storage_models_are_nested_and_agree_when_ideal(seed, network, meshed):
    def by_model(lossy):
        case = random_grid(40 + seed, storages=2, periods=4, meshed=meshed, lossy=lossy)
        models = ("general", "convex", "relaxed")
        return [aggregate(case, network=network, storage_model=name).value for name in models]

    assert_ascending(*by_model(lossy=True))
    ideal = by_model(lossy=False)
    assert ideal == pytest.approx([ideal[0]] * 3, rel=1e-5)

"""A month's model is slow to build and large, so it is built once and then let go."""

import gc
import weakref

from pytest import approx

import iesagg
from iesagg.solving.reuse import reused
from iesagg.solving.solver import Solver
from tests.examples import device, tiny


def test_a_replaced_model_is_freed_without_waiting_for_the_collector():
    """A start cost makes the model one of the whole period."""
    rows = device("electric_load", 10), device("cchp", 10, start_cost=1)
    case = tiny(*rows, period={"days": 75})
    gc.disable()
    try:
        model = weakref.ref(reused(case, ["A"]).cluster.model)
        assert reused(case, ["A"]).cluster.model is model()
        reused(case.replace(tariff={"network_charge": 1}), ["A"])
        assert model() is None
    finally:
        gc.enable()


def test_the_cost_of_a_cluster_limit_is_found_in_the_model_that_holds_it(monkeypatch):
    """The limit wastes 6 of the 10 kW of PV that the town leaves over, at 0.5 a kWh."""
    rows = device("pv", 14), device("electric_load", 4, "Town")
    case = tiny(*rows, tariff={"export_price": 0.5}, cluster={"max_export_kw": 4})
    built = []
    build = Solver.of

    def noted(case, sites, fixed=(), limits=False, wires=None):
        built.append((*sites, *fixed) if limits else ())
        return build(case, sites, fixed, limits=limits, wires=wires)

    monkeypatch.setattr(Solver, "of", noted)
    with iesagg.workers(1):
        assert iesagg.plan(case, "A").limits.cost_per_day == approx(24 * 6 * 0.5)
    assert built.count(("A", "Town")) == 1

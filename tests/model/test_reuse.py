"""A month's model is slow to build and large, so it is built once and then let go."""

import gc
import weakref

from iesagg.model.reuse import reused
from tests.examples import device, tiny


def test_a_replaced_model_is_freed_without_waiting_for_the_collector():
    case = tiny(device("electric_load", 10), period={"days": 150, "storage": "period"})
    gc.disable()
    try:
        model = weakref.ref(reused(case, ["A"]).model)
        assert reused(case, ["A"]).model is model()
        reused(case.replace(tariff={"network_charge": 1}), ["A"])
        assert model() is None
    finally:
        gc.enable()

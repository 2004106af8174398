"""The warning that a shared meter saves nothing is given only where that is so."""

from examples import device, tiny
from pytest import approx

import iesagg
from iesagg.case.likely_slips import slips


def test_a_sites_own_network_charge_is_saved_although_the_tariff_has_none():
    case = tiny(device("electric_load", 10), device("electric_load", 10, "Town"))
    assert any("saves nothing" in warning for warning in slips(case))
    assert iesagg.least_cost(case, ["A"]).plan.savings_per_day == approx(0)

    case = case.replace(tariff={"network_charge": 0}).with_sites(network_charge={"A": 0.1})
    assert not slips(case)
    assert iesagg.least_cost(case, ["A"]).plan.savings_per_day == approx(24)

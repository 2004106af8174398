"""Groups, their joining costs and cuts, on numbers small enough to check by eye."""

import numpy as np
import pandas as pd
from pytest import approx

from iesagg.sharing.groups import Cut, Group, by_player, joining_paid, to_beat
from tests.examples import device, tiny


def loads(*names):
    case = tiny(*(device("electric_load", 10, name) for name in names))
    return case.with_sites(joining_cost_per_day={"A": 1, "B": 2})


def test_a_group_names_its_sites():
    case = loads("A", "B", "Town")
    group = Group.of(case, ["B"])
    assert group.sites(case) == ("B", "Town") and group.players.tolist() == [False, True, True]
    assert group.toggled("A") == Group.of_players(case, [1, 1, 1])
    apart = Group.of(case, ["A"], community=False)
    assert apart.sites(case) == ("A",) and apart.distance(group) == 3


def test_only_a_site_with_company_pays_for_joining():
    every = [[False, False], [True, False], [True, True]]
    beside_town, no_town = loads("A", "B", "Town"), loads("A", "B")
    assert joining_paid(beside_town, every).tolist() == [[0, 0], [1, 0], [1, 2]]
    assert joining_paid(beside_town, every, community=False).tolist() == [[0, 0], [0, 0], [1, 2]]
    assert joining_paid(no_town, every).tolist() == [[0, 0], [0, 0], [1, 2]]
    alone = by_player(beside_town, pd.Series({"Town": 40, "B": 20, "A": 10}))
    assert to_beat(beside_town, alone, every).tolist() == [40, 49, 67]
    assert to_beat(beside_town, alone, every[2], community=False) == 27


def test_a_cut_adds_the_terms_of_those_who_are_in():
    case = loads("A", "B", "Town")
    days = Cut.stack([Cut(np.array([1, 2, 4]), np.array(8)), Cut(np.array([0, 1, 0]), np.array(1))])
    assert days.at(Group.of(case, ["B"])) == approx([14, 2])
    assert days.total().at(Group.of(case, ["A"], community=False)) == approx(10)
    assert days.at_each(np.array([[0, 1], [1, 1]])).tolist() == [[14, 15], [2, 2]]
    assert Cut.concatenate([days, days[:1]]).community.tolist() == [4, 0, 4]

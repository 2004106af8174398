"""One site-day solved in other ways: rebuilt in Pyomo, in persistent Pyomo, and in PyPSA."""

import logging
import warnings
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.contrib.appsi.base import TerminationCondition
from pyomo.contrib.appsi.solvers import Highs

from iesagg import KINDS, Case, Operation

#: A step, and the net demand at which it is held.
Hold = tuple[int, float]
WIDE = 1e6


def _day_model(case: Case, name: str, day: int) -> pyo.ConcreteModel:
    return Operation(case.window(range(day, day + 1)), [name], (), limits=False).model


def peak_rate(case: Case) -> float:
    """The charge on a kW of the period's peak. The period lies within one calendar month."""
    first, last = case.times[[0, -1]]
    assert (first.year, first.month) == (last.year, last.month)
    return case.settings.tariff.demand_charge * case.days / first.days_in_month


def rebuilt_cost(case: Case, name: str, day: int, hold: Hold) -> float:
    model = _day_model(case, name, day)
    model.site[0].net_demand[hold[0]].bounds = (hold[1], hold[1])
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    return pyo.value(model.cost)


def persistent_costs(case: Case, name: str, day: int, holds: list[Hold]) -> list[float]:
    model, solver, costs = _day_model(case, name, day), Highs(), []
    solver.config.load_solution = False
    logging.getLogger("pyomo.contrib.appsi").setLevel(logging.ERROR)  # Its log would be timed too.
    for step, kw in holds:
        model.site[0].net_demand[step].bounds = (kw, kw)
        result = solver.solve(model)
        assert result.termination_condition == TerminationCondition.optimal
        costs.append(result.best_feasible_objective)
        model.site[0].net_demand[step].bounds = (None, None)
    return costs


def _over_time(values: np.ndarray) -> pd.Series:
    return pd.Series(values.ravel())


def _add_converter(n, case: Case, unit: Any) -> None:
    """A link is rated on its input, so limits and costs are scaled by the efficiency."""
    kind, more = KINDS[unit.kind], {}
    for port, use in enumerate(kind.recovers, 2):
        flue = f"{unit.name} {use}"
        n.add("Bus", flue)
        n.add("Link", flue, bus0=flue, bus1=use, p_nom=WIDE)
        n.add("Generator", flue, bus=flue, p_nom=WIDE, p_min_pu=-1, p_max_pu=0)
        more |= {f"bus{port}": flue, f"efficiency{port}": getattr(unit, f"{use}_efficiency")}
    eta, rating = _over_time(case.efficiency(unit)), unit.power_kw / unit.efficiency
    if unit.min_load or unit.start_cost:
        more |= {"committable": True, "start_up_cost": unit.start_cost, "up_time_before": 0}
        more["p_min_pu"] = unit.min_load * unit.power_kw / eta / rating
    ramp = (unit.ramp_kw_per_min or float("nan")) * 60 * case.step_hours / unit.power_kw
    n.add(
        "Link", unit.name, bus0=kind.takes, bus1=kind.carrier, efficiency=eta, p_nom=rating,
        p_max_pu=_over_time(case.power(unit)) / eta / rating, marginal_cost=unit.cost_per_kwh * eta,
        ramp_limit_up=ramp, ramp_limit_down=ramp, **more,
    )  # fmt: skip


def _steps_when_back(case: Case, unit: Any) -> list[int]:
    """The steps at whose end a store is at the level at which it began."""
    midnights = list(range(case.steps_per_day - 1, len(case.times), case.steps_per_day))
    daily = case.days_apart or case.settings.period.storage == "day"
    return midnights if daily or unit.family == "flexible_load" else midnights[-1:]


def _add_store(n, case: Case, unit: Any) -> None:
    """A store behind two links. Its level is cyclic, and pinned if the case gives it."""
    size, band, name, bus = unit.energy_kwh, (-1.0, 1.0, 0.0), unit.name, unit.main_carrier
    if unit.family == "store":
        band = unit.soc_min, unit.soc_max, unit.soc_initial
    elif unit.family == "flexible_load":
        size = WIDE
    low, high = (pd.Series(soc, range(len(n.snapshots)), float) for soc in band[:2])
    if band[2] is not None:
        back = _steps_when_back(case, unit)
        low[back] = high[back] = band[2]
    eta, power = _over_time(case.efficiency(unit)), _over_time(case.power(unit))
    n.add("Bus", name)
    n.add(
        "Store", name, bus=name, e_nom=size, e_min_pu=low, e_max_pu=high, e_cyclic=True,
        standing_loss=unit.loss_per_hour,
    )  # fmt: skip
    n.add("Link", f"{name} in", bus0=bus, bus1=name, efficiency=eta, p_nom=1, p_max_pu=power)
    n.add(
        "Link", f"{name} out", bus0=name, bus1=bus, efficiency=eta, p_nom=1, p_max_pu=power / eta,
        marginal_cost=unit.cost_per_kwh * eta,
    )  # fmt: skip


def _add_meter(n, case: Case, name: str) -> None:
    """The site's line, and the grid beyond it. The peak is a capacity that has to be bought."""
    (least, most), rate = np.clip(case.site(name).connection, -WIDE, WIDE), peak_rate(case)
    n.add("Link", "net", bus0="meter", bus1="electric", p_nom=1, p_min_pu=least, p_max_pu=most)
    peak = {"p_nom_extendable": True, "capital_cost": rate} if rate else {"p_nom": WIDE}
    n.add("Generator", "buy", bus="meter", marginal_cost=_over_time(case.buy_price), **peak)
    sell, output = _over_time(case.sell_price), _over_time(case.renewable(name))
    n.add("Generator", "sell", bus="meter", p_nom=WIDE, p_min_pu=-1, p_max_pu=0, marginal_cost=sell)
    where = "electric" if case.site(name).limited else "meter"
    n.add("Generator", "curtail", bus=where, p_nom=1, p_min_pu=-output, p_max_pu=0)


def _add_rules(n, case: Case, name: str) -> None:
    """What PyPSA's components cannot say."""
    flow, add, count = n.model["Link-p"], n.model.add_constraints, case.steps_per_day
    days = [slice(day * count, (day + 1) * count) for day in range(case.days)]

    def by_step(values: np.ndarray) -> pd.Series:
        return pd.Series(values.ravel(), n.snapshots)

    for unit in case.site(name).devices:
        if unit.family == "vehicles":
            taken = -n.model["Generator-p"].sel(name=unit.name, drop=True)
            from_departure = np.roll(np.arange(len(case.times)), -case.departure(unit))
            for stay in from_departure.reshape(case.days, count):
                add(case.step_hours * taken.isel(snapshot=stay).sum() == unit.energy_kwh)
        if unit.name not in n.stores.index:
            continue
        into, out = (flow.sel(name=f"{unit.name} {way}", drop=True) for way in ("in", "out"))
        if unit.family == "store":
            add(into + out * by_step(case.efficiency(unit)) <= by_step(case.power(unit)))
        else:
            add(out - into <= by_step(case.given(name, f"{unit.main_carrier}_load")))
        if unit.family == "store" and unit.soc_initial is None:
            level = n.model["Store-e"].sel(name=unit.name, drop=True)
            *earlier, last = _steps_when_back(case, unit)
            for step in earlier:
                add(level.sel(snapshot=step, drop=True) == level.sel(snapshot=last, drop=True))
        if unit.exclusive:
            filling = n.model.add_variables(binary=True, coords=[n.snapshots], name=unit.name)
            add(into <= unit.power_kw * filling)
            add(out <= 10 * unit.power_kw * (1 - filling))
        for day in days if unit.family == "flexible_load" and unit.energy_kwh else []:
            add(case.step_hours * out.isel(snapshot=day).sum() <= unit.energy_kwh)


def pypsa_cost(case: Case, name: str, day: int | None, hold: Hold | None = None) -> float:
    """The least cost of a day, or else of the period in full, from PyPSA's own components.

    The site has one building a carrier and one flexible load at most, and the period one month.
    """
    import pypsa

    logging.getLogger("pypsa").setLevel(logging.ERROR)
    logging.getLogger("linopy").setLevel(logging.ERROR)
    if day is not None:
        case = case.window(range(day, day + 1))
    n, upkeep = pypsa.Network(), 0.0
    n.set_snapshots(range(len(case.times)))
    n.snapshot_weightings.loc[:, :] = case.step_hours
    n.add("Bus", ["meter", "electric", "heat", "cooling", "hydrogen", "gas"])
    n.add("Generator", "gas", bus="gas", p_nom=WIDE, marginal_cost=case.gas_price_per_kwh)
    _add_meter(n, case, name)
    for unit in case.site(name).devices:
        if unit.profile:
            kw, sign = _over_time(case.profile(unit)), 1 if unit.family == "load" else -1
            n.add("Load", unit.name, bus=unit.main_carrier, p_set=sign * kw)
            upkeep += unit.cost_per_kwh * kw.sum() * case.step_hours
        elif unit.family == "converter":
            _add_converter(n, case, unit)
        elif unit.family == "vehicles":
            n.add(
                "Generator", unit.name, bus="electric", p_nom=1, p_max_pu=0,
                p_min_pu=-_over_time(case.power(unit)), marginal_cost=-unit.cost_per_kwh,
            )  # fmt: skip
        else:
            _add_store(n, case, unit)

    def more(n, _) -> None:
        _add_rules(n, case, name)
        if hold:
            net = n.model["Link-p"].sel(name="net", snapshot=hold[0], drop=True)
            n.model.add_constraints(net == hold[1])

    with warnings.catch_warnings(action="ignore"):
        options = {"log_to_console": False, "output_flag": False, "mip_rel_gap": 0}
        status = n.optimize(extra_functionality=more, **options)
    assert status == ("ok", "optimal"), status
    return n.objective + upkeep

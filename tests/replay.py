"""Replay a plan's set-points through the balances and limits, with arithmetic alone."""

from collections import defaultdict

import numpy as np

SLACK = 1e-4
#: What each converter takes and gives.
CONVERTS = {
    "heat_pump": ("electric", "heat"),
    "electric_boiler": ("electric", "heat"),
    "gas_boiler": ("gas", "heat"),
    "air_conditioner": ("electric", "cooling"),
    "absorption_chiller": ("heat", "cooling"),
    "electrolyser": ("electric", "hydrogen"),
    "cchp": ("gas", "electric"),
    "fuel_cell": ("hydrogen", "electric"),
}
HOLDS = {
    "battery": "electric",
    "thermal_tank": "heat",
    "ice_tank": "cooling",
    "hydrogen_tank": "hydrogen",
    "flexible_load": "electric",
}


def same(a, b):
    np.testing.assert_allclose(a, b, atol=SLACK, rtol=1e-7)


def within(low, values, high):
    assert np.all(values >= low - SLACK) and np.all(values <= high + SLACK)


def _times(case, value, name):
    return value * (case.series[name].to_numpy() if name else np.ones(len(case.times)))


def _given(case, unit):
    return _times(case, _times(case, unit.power_kw, unit.availability_profile), unit.profile)


def _connection(site):
    most_out, most_in = (
        np.inf if x is None else x for x in (site.max_export_kw, site.max_import_kw)
    )
    return -most_out, most_in


def _stored(unit, eta, into, out, level, hours, days_apart):
    """Arrays have a row for each run of steps after which the store is back."""
    if unit.kind == "building":
        start, low, high = 0, -unit.energy_kwh, unit.energy_kwh
    else:
        low, high = unit.energy_kwh * unit.soc_min, unit.energy_kwh * unit.soc_max
        if unit.soc_initial is not None:
            start = unit.energy_kwh * unit.soc_initial
        elif days_apart:
            start = np.clip(unit.energy_kwh / 2, low, high)
        else:  # The plan chooses the level, and must begin at the one at which it ends.
            start = level[-1, -1]
    energy = np.full(len(level), float(start))
    for t in range(level.shape[1]):
        energy *= (1 - unit.loss_per_hour) ** hours
        energy += hours * (eta[:, t] * into[:, t] - out[:, t] / eta[:, t])
        same(energy, level[:, t])
    within(low, level, high)
    same(energy, start)


def _switched(unit, on, output):
    """Check an on/off unit. Return its starts, and the steps into which it starts or stops."""
    assert set(on) <= {0, 1}
    within(unit.min_load * unit.power_kw * on, output, unit.power_kw * on)
    changes = np.diff(on, prepend=0)
    return (changes > 0).sum(), changes != 0


def _piped(case, name, pipes):
    """Check the pipes at a site. Return what they bring by carrier, and what they cost the site."""
    supply, cost = defaultdict(float), 0.0
    for (owner, device, to), rows in pipes.groupby(["site", "device", "to"]):
        (unit,) = [unit for unit in case.site(owner).devices if unit.name == device]
        assert unit.to == to
        sent, both_ways = rows["sent_kw"].to_numpy(), np.asarray(rows.get("both_ways_kw", 0.0))
        out, back = sent.clip(min=0) + both_ways, (-sent).clip(min=0) + both_ways
        within(0, out + back, _given(case, unit))
        if unit.exclusive:
            same(both_ways, 0)
        carrier = unit.kind.removesuffix("_pipe")
        if name == owner:
            supply[carrier] += unit.efficiency * back - out
            cost += case.step_hours * unit.cost_per_kwh * (out + back).sum()
        if name == to:
            supply[carrier] += unit.efficiency * out - back
    return supply, cost


def paid_for_pipes(case, name, pipes):
    """What a site pays over the period for what pipes bring to their far ends."""
    paid = 0.0
    for (owner, _, to), rows in pipes.groupby(["site", "device", "to"]):
        (arrives,) = _piped(case, to, rows)[0].values()
        paid += ((name == to) - (name == owner)) * case.step_hours * (rows["price"] @ arrives)
    return paid


def replay_site(case, name, dispatch, full=False, pipes=None):
    """Check one site. Return its net demand, and its running cost over the period.

    ``full`` adds on/off rules and exclusive stores, and lets time run on across midnight.
    ``pipes`` is the table of pipes.csv.
    """
    hours, site, tariff = case.step_hours, case.site(name), case.settings.tariff
    days_apart = case.days_apart or not full
    runs = case.days if days_apart else 1
    cycles = case.days if case.settings.period.storage == "day" else runs
    supply, load, cost = defaultdict(float), defaultdict(float), 0.0
    if pipes is not None:
        supply, cost = _piped(case, name, pipes)
    for unit in site.devices:
        if unit.to:
            continue
        rows = dispatch[(dispatch["site"] == name) & (dispatch["device"] == unit.name)]
        kw = {column: values.to_numpy(float) for column, values in rows.filter(like="_kw").items()}
        power, eta = _given(case, unit), _times(case, unit.efficiency, unit.efficiency_profile)
        carrier, leaps = "electric", np.zeros(len(power))
        if unit.kind in ("pv", "wind"):
            same(kw["output_kw"], power)
            limited = np.isfinite(_connection(site)).any()
            curtailed = np.nan_to_num(kw.get("curtailed_kw", 0.0))
            within(0, curtailed, power * limited)
            main, paid = power - curtailed, power
        elif unit.profile:
            same(kw["input_kw"], power)
            carrier, main, paid = unit.kind.split("_")[0], -power, power
            load[carrier] += power
        elif unit.kind == "ev_charging":
            main, paid = -kw["input_kw"], kw["input_kw"]
            within(0, paid, power)
            stays = np.roll(paid, -case.departure(unit) * full).reshape(case.days, -1)
            same(hours * stays.sum(axis=1), unit.energy_kwh)
        elif unit.kind in CONVERTS:
            (fuel, carrier), main, paid = CONVERTS[unit.kind], kw["output_kw"], kw["output_kw"]
            within(0, main, power)
            same(kw["input_kw"], main / eta)
            supply[fuel] -= main / eta
            for use in ("heat", "cooling"):
                recovered = np.nan_to_num(kw[f"{use}_kw"])
                within(0, recovered, main / eta * getattr(unit, f"{use}_efficiency"))
                supply[use] += recovered
            if full and (unit.min_load or unit.start_cost):
                starts, leaps = _switched(unit, rows["on"].to_numpy(), main)
                cost += unit.start_cost * starts
        else:
            into, paid = kw["charge_kw"], kw["discharge_kw"]
            carrier, main = HOLDS.get(unit.kind, unit.carrier), paid - into
            within(0, np.array([into, paid]), power)
            if unit.kind in ("building", "flexible_load"):
                load[carrier] -= main
            else:
                within(0, into + paid, power)
            if full and unit.exclusive:
                same(np.minimum(into, paid), 0)
            if unit.kind == "flexible_load":
                same(main.reshape(case.days, -1).sum(axis=1), 0)
                moved = hours * paid.reshape(case.days, -1).sum(axis=1)
                within(0, moved, unit.energy_kwh or np.inf)
            else:
                by_cycle = np.reshape([eta, into, paid, kw["stored_kwh"]], (4, cycles, -1))
                _stored(unit, *by_cycle, hours, days_apart)
        if unit.ramp_kw_per_min is not None:
            most = np.maximum(
                unit.ramp_kw_per_min * 60 * hours, leaps * unit.min_load * unit.power_kw
            )
            within(0, np.abs(np.diff(main.reshape(runs, -1))), most.reshape(runs, -1)[:, 1:])
        supply[carrier] += main
        cost += hours * unit.cost_per_kwh * paid.sum()
    for carrier in ("heat", "cooling", "hydrogen"):
        same(supply[carrier], 0)
    for demand in load.values():
        within(0, demand, np.inf)
    net, (least, most) = -supply["electric"] + np.zeros(len(case.times)), _connection(site)
    within(least, net, most)
    gas_m3 = -hours * np.sum(supply["gas"]) / tariff.gas_kwh_per_m3
    return net, cost + gas_m3 * (
        tariff.gas_price + tariff.carbon_price * tariff.gas_kg_per_m3 / 1e3
    )


def grid_bill(case, bought, sold):
    """What these flows cost over the period: energy, carbon and the demand charge."""
    tariff, series = case.settings.tariff, case.series
    buy = (
        series["price"] + tariff.network_charge + tariff.carbon_price * tariff.grid_kg_per_kwh / 1e3
    )
    sell = series.get("export_price", series["price"])
    sell = sell if tariff.export_price is None else tariff.export_price
    months = series.assign(kw=bought).groupby(case.times.to_period("M"))["kw"]
    shares = months.size() / case.steps_per_day / months.size().index.days_in_month
    energy = case.step_hours * (buy * bought - sell * sold).sum()
    return energy + tariff.demand_charge * (shares * months.max()).sum()


def replay(case, plan, cost_alone, limited=True):
    """Check a whole plan, and that its three objectives follow from its set-points."""
    hours, limits, sites = case.step_hours, case.settings.cluster, [*plan.members, *case.community]
    net, renewable, spilled, spare = np.zeros((4, len(case.times)))
    cost = 0.0
    for site in map(case.site, sites):
        plants = [unit for unit in site.devices if unit.kind in ("pv", "wind")]
        output, (least, most) = sum(_given(case, unit) for unit in plants), _connection(site)
        if site.name in plan.members:
            own, running = replay_site(case, site.name, plan.dispatch, plan.model == "least_cost")
            same(own, plan.schedule[site.name])
            rows = plan.dispatch[plan.dispatch["site"] == site.name]
            spill = (
                rows.groupby("time")["curtailed_kw"].sum().to_numpy()
                if "curtailed_kw" in rows
                else 0
            )
            spare += output * np.isinf([least, most]).all()
        else:
            wanted = sum(_given(case, unit) for unit in site.devices if unit not in plants) - output
            own = np.maximum(wanted, least)
            within(least, own, most)
            spill = own - wanted
            spare += np.minimum(output - spill, most - own)
            running = hours * sum(unit.cost_per_kwh * _given(case, unit).sum() for unit in plants)
        net, renewable, spilled, cost = (
            net + own,
            renewable + output,
            spilled + spill,
            cost + running,
        )
    bought, sold, curtailed = plan.grid[["import_kw", "export_kw", "curtailed_kw"]].to_numpy().T
    same(bought - sold, net + curtailed)
    same(np.minimum(bought, sold), 0)
    within(0, curtailed, spare)
    if limited:
        runs = 1 if plan.model == "least_cost" and not case.days_apart else case.days
        ramps = np.abs(np.diff((bought - sold).reshape(runs, -1)))
        for values, most in [
            (bought, plan.peak_cap_kw),
            (bought, limits.max_import_kw),
            (sold, limits.max_export_kw),
            (ramps, limits.max_grid_ramp_kw),
        ]:
            within(0, values, np.inf if most is None else most)
    shared = len(plan.members) + bool(case.community) > 1
    joining = shared * sum(case.site(name).joining_cost_per_day for name in plan.members)
    cost += grid_bill(case, bought, sold)
    same(plan.savings_per_day, cost_alone[sites].sum() - joining - cost / case.days)
    same(plan.curtailment_rate, (curtailed + spilled + sold).sum() / (renewable.sum() or np.inf))
    same(plan.peak_import_kw, bought.max())

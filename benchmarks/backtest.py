"""The backtest: how well it scores, how long it takes, and PyPSA's rolling horizon beside it."""

import logging
import os
import shutil
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import iesagg
from benchmarks.measure import Rows, cold, command, folder, timed
from benchmarks.rivals import peak_rate
from iesagg import KINDS, Case

SHANXI = Path(os.environ.get("IESAGG_SHANXI_CASE", "shanxi-2025")).resolve()
SIX = ("IES1", "IES2", "IES4", "IES5", "IES6", "IES8")
MONTHS = (("2025-01-08", 24), ("2025-02-01", 28), ("2025-03-01", 30))
CHARGE, WIDE = 36, 1e6


def _six(case: Case, **period: object) -> Case:
    """The six members and the community, under the demand charge."""
    case = case.replace(
        period=period, tariff={"demand_charge": CHARGE}, network=None, cluster={"min_members": 0}
    )
    devices = case.devices
    return case.with_devices(devices[devices["site"].isin([*SIX, *case.community])])


def _under_a_limit(case: Case, peak_kw: float) -> Case:
    """The case with a limit on the cluster's import in place of its demand charge."""
    return case.replace(tariff={"demand_charge": 0}, cluster={"max_import_kw": peak_kw})


def _add_site(n, case: Case, site: str) -> None:
    """One site in PyPSA's own components, for one day. Stores are due back at midnight."""
    n.add("Bus", [f"{site} heat", f"{site} cooling"])

    def bus(carrier: str) -> str:
        return carrier if carrier in ("electric", "gas") else f"{site} {carrier}"

    for unit in case.site(site).devices:
        name, kind, own = f"{site} {unit.name}", KINDS[unit.kind], bus(unit.main_carrier)
        if unit.profile:
            sign = 1 if unit.family == "load" else -1
            n.add("Load", name, bus=own, p_set=pd.Series(sign * case.profile(unit)[0]))
        elif unit.family == "converter":
            ramp, more = (unit.ramp_kw_per_min or np.nan) * 60 / unit.power_kw, {}
            for port, use in enumerate(kind.recovers, 2):
                n.add("Bus", flue := f"{name} {use}")
                n.add("Link", flue, bus0=flue, bus1=bus(use), p_nom=WIDE)
                n.add("Generator", flue, bus=flue, p_nom=WIDE, p_min_pu=-1, p_max_pu=0)
                more[f"bus{port}"] = flue
                more[f"efficiency{port}"] = getattr(unit, f"{use}_efficiency")
            n.add(
                "Link", name, bus0=bus(str(kind.takes)), bus1=own, efficiency=unit.efficiency,
                p_nom=unit.power_kw / unit.efficiency, ramp_limit_up=ramp, ramp_limit_down=ramp,
                marginal_cost=unit.cost_per_kwh * unit.efficiency, **more,
            )  # fmt: skip
        else:
            band = (unit.soc_min, unit.soc_max, unit.soc_initial)
            band = band if unit.family == "store" else (-1.0, 1.0, 0.0)
            low, high = (pd.Series([soc] * 23 + [band[2]]) for soc in band[:2])
            size, eta = unit.energy_kwh, unit.efficiency
            n.add("Bus", name)
            n.add(
                "Store", name, bus=name, e_nom=size, e_min_pu=low, e_max_pu=high,
                e_initial=size * band[2], standing_loss=unit.loss_per_hour,
            )  # fmt: skip
            n.add("Link", f"{name} in", bus0=own, bus1=name, efficiency=eta, p_nom=unit.power_kw)
            n.add(
                "Link", f"{name} out", bus0=name, bus1=own, efficiency=eta,
                p_nom=unit.power_kw / eta, marginal_cost=unit.cost_per_kwh * eta,
            )  # fmt: skip


def pypsa_day(case: Case, peak_kw: float) -> tuple[float, float]:
    """The cost of a day that PyPSA plans again at every hour, and the seconds that this takes."""
    import pypsa

    for name in ("pypsa", "linopy"):
        logging.getLogger(name).setLevel(logging.ERROR)
    n, everyone = pypsa.Network(), [site.name for site in case.sites]
    n.set_snapshots(range(24))
    n.add("Bus", ["electric", "gas"])
    n.add("Generator", "gas", bus="gas", p_nom=WIDE, marginal_cost=case.gas_price_per_kwh)
    buy, sell, spare, town = (
        pd.Series(values[0])
        for values in (
            case.buy_price,
            case.sell_price,
            case.available(everyone),
            case.given(case.community, "electric_load") - case.renewable(case.community),
        )
    )
    sink = {"bus": "electric", "p_max_pu": 0}
    n.add("Generator", "buy", bus="electric", p_nom=peak_kw, marginal_cost=buy)
    n.add("Generator", "sell", p_nom=WIDE, p_min_pu=-1, marginal_cost=sell, **sink)
    n.add("Generator", "curtail", p_nom=1, p_min_pu=-spare, **sink)
    n.add("Load", "community", bus="electric", p_set=town)
    for site in case.candidates:
        _add_site(n, case, site)
    quiet = {"log_to_console": False, "output_flag": False}
    _, seconds = timed(lambda: n.optimize.optimize_with_rolling_horizon(None, 24, 23, **quiet))
    cost = sum(
        (n.get_switchable_as_dense(kind, "marginal_cost") * flow).sum().sum()
        for kind, flow in (("Generator", n.generators_t.p), ("Link", n.links_t.p0))
    )
    return float(cost), seconds


def rolling(days: int = 30) -> Rows:
    """A whole backtest beside PyPSA's rolling horizon, which is timed on one day."""
    case = _six(iesagg.load_case(), days=days)
    found, ours = timed(iesagg.backtest, case, SIX)
    peak = found.table["peak_import_kw"]["rolling"]
    # PyPSA's rolling horizon must be told where the stores begin, as the paper's days do.
    day = _under_a_limit(case.replace(period={"days": 1}), peak).simplified()
    # PyPSA takes wind and PV as negative loads, and so leaves out their upkeep.
    devices = day.devices
    devices.loc[devices["profile"].notna(), "cost_per_kwh"] = 0
    expected = iesagg.Operation(day.with_devices(devices)).solve().cost_per_day
    with warnings.catch_warnings(action="ignore"):
        cost, seconds = pypsa_day(day, peak)
    np.testing.assert_allclose(cost, expected, rtol=2e-3)
    theirs = seconds * days
    return [
        (f"{24 * days} hours of six sites", "Hours timed", "Seconds", "Times ours"),
        ("`iesagg.backtest`", "all", f"{ours:.1f}", "1"),
        ("PyPSA's rolling horizon", "24", f"{theirs:,.0f}", f"{theirs / ours:,.0f}"),
        ("Ours is all four policies, for the cluster and for each site alone, with the forecasts",),
        ("PyPSA runs one policy for the cluster, with exact forecasts and a given peak, and "
         "building its network is not timed",),
        (f"On those terms the two costs of the day differ by {abs(cost / expected - 1):.3%}",),
    ]  # fmt: skip


def outturn_case(start: str, days: int) -> Path:
    """The Shanxi case with its outturn as what happened, and the operator's forecasts of it."""
    out = folder()
    for name in ("sites.csv", "devices.csv"):
        shutil.copyfile(SHANXI / name, out / name)
    series, came = (pd.read_csv(SHANXI / f"{n}.csv", index_col=0) for n in ("series", "outturn"))
    series.rename(columns={n: f"{n}_forecast" for n in came}).join(came).to_csv(out / "series.csv")
    tariff = iesagg.load_case(SHANXI).settings.tariff
    (out / "case.toml").write_text(
        f"[period]\nstart = {start}\ndays = {days}\n[tariff]\ndemand_charge = {CHARGE}\n"
        f"network_charge = {tariff.network_charge}\ngas_price = {tariff.gas_price}\n"
    )
    return out


def _told_the_loads(path: Path) -> float:
    """The cost a day of `rolling` if the forecast of every load is exact."""
    exact = shutil.copytree(path, folder() / "exact")
    series, devices = pd.read_csv(path / "series.csv"), pd.read_csv(path / "devices.csv")
    loads = devices.loc[devices["kind"].str.endswith("_load"), "profile"].dropna().unique()
    forecasts = {f"{name}_forecast": series[name] for name in loads}
    series.assign(**forecasts).to_csv(exact / "series.csv", index=False)
    return iesagg.backtest(iesagg.load_case(exact), SIX).table["cost_per_day"]["rolling"]


def _told_the_peak(case: Case, peak_kw: float) -> float:
    """Its cost a day if it steers by this limit, and then pays for the peak that it reached."""
    row = iesagg.backtest(_under_a_limit(case, peak_kw), SIX).table.loc["rolling"]
    return row["cost_per_day"] + peak_rate(case) * row["peak_import_kw"] / case.days


def outturn(months: Sequence[tuple[str, int]] = MONTHS) -> Rows:
    """`iesagg backtest` on the Shanxi outturn, and what `rolling` would score if it knew more."""
    rows = [("Shanxi, 2025", "January, from the 8th", "February", "March")]
    if not SHANXI.exists():
        return [*rows, ("The Shanxi case is not here",)]
    columns = []
    for start, days in months:
        path = outturn_case(start, days)
        out, _, _ = command("backtest", path, "--members", ",".join(SIX))
        table = iesagg.load_results(out)["backtest"].set_index("policy")
        case, (idle, perfect) = iesagg.load_case(path), table.cost_per_day[["idle", "perfect"]]
        told = {
            "`rolling`, told the loads": _told_the_loads(path),
            "`rolling`, told the best peak": _told_the_peak(case, table.peak_import_kw["perfect"]),
        }
        scores = {f"`{k}`": table.score[k] for k in ("day_ahead", "rolling")}
        scores |= {k: (idle - cost) / (idle - perfect) for k, cost in told.items()}
        peaks = table.peak_import_kw
        columns.append(
            {f"Score of {k}": f"{v:.3f}" for k, v in scores.items()}
            | {f"Peak of `{k}`, kW": f"{peaks[k]:,.0f}" for k in ("perfect", "rolling")}
        )
    return rows + [(k, *(c[k] for c in columns)) for k in columns[0]]


def backtest_length(lengths: Sequence[int] = (335,)) -> Rows:
    """All four policies on the bundled case, from February to December."""
    rows = [("Days", "Seconds", "Seconds a day", "Score of `day_ahead`", "Score of `rolling`")]
    for days in lengths:
        cold()
        case = _six(iesagg.load_case(), start="2016-02-01", days=days)
        result, seconds = timed(iesagg.backtest, case, SIX)
        scores = (f"{score:.3f}" for score in result.table["score"][["day_ahead", "rolling"]])
        rows.append((str(days), f"{seconds:.0f}", f"{seconds / days:.2f}", *scores))
    return rows

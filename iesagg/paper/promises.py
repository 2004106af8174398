"""Plans that are only promised: they have net demands and a meter, but no devices to run them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.errors import InputError
from iesagg.model.site import fixed_spill
from iesagg.model.tariff import Flows, metered_bill
from iesagg.questions.baseline import baselines, brief_baselines, by_day
from iesagg.questions.plan import Plan, curtailment_rate, energy_per_day, spilled
from iesagg.sharing.groups import Group, by_player, to_beat


class TradeOff(NamedTuple):
    """What steers a plan away from least cost, towards a lower peak and less unused energy."""

    peak_cap_kw: float | None = None
    penalty_per_kwh: float = 0.0

    @classmethod
    def checked(cls, peak_cap_kw: float | None, penalty_per_kwh: float) -> "TradeOff":
        """A caller's cap and penalty."""
        cap_is_valid = peak_cap_kw is None or peak_cap_kw >= 0
        if not (cap_is_valid and 0 <= penalty_per_kwh < np.inf):
            raise InputError(
                "The peak cap and the penalty must be numbers of at least 0, "
                f"not {peak_cap_kw} and {penalty_per_kwh}."
            )
        return cls(peak_cap_kw, penalty_per_kwh)

    @property
    def most_kw(self) -> float:
        """The cap, which is infinite if there is none."""
        return np.inf if self.peak_cap_kw is None else self.peak_cap_kw


class Promise(NamedTuple):
    """What some members say that they will do."""

    members: Sequence[str]
    #: By member, day and step.
    net_kw: np.ndarray
    #: Each member's gas and upkeep a day.
    running_cost: np.ndarray
    flows: Flows


class Yardstick(NamedTuple):
    """What a plan is measured by. Arrays end in day and step; any axes before those are plans."""

    #: The meter's bill a day at which the plan would save nothing.
    break_even_bill: float | np.ndarray
    #: All the wind and PV, and what of it the sites curtail behind their own connection limits.
    renewable_kw: np.ndarray
    spill_kw: np.ndarray

    def objectives(self, case: Case, flows: Flows) -> dict[str, np.ndarray]:
        """Savings (Eq. 24), curtailment rate (Eq. 22) and peak (Eq. 23) with these flows."""
        return {
            "savings_per_day": self.break_even_bill - metered_bill(case, flows).mean(axis=-1),
            "curtailment_rate": curtailment_rate(flows, self.renewable_kw, self.spill_kw),
            "peak_import_kw": flows.import_kw.max(axis=(-2, -1)),
        }


def likely_spill(case: Case, members: Sequence[str], net_kw: np.ndarray) -> np.ndarray:
    """An estimate of what each member curtails behind its own connection limit.

    Both arrays end in member, day and step. A site is taken to follow a schedule by curtailing more
    or less, as far as that goes, before it moves a device. So a plan gets no credit for energy that
    it may only have thrown away.
    """
    spill_kw = np.zeros_like(net_kw)
    for k, name in enumerate(members):
        if case.site(name).limited:
            base = baselines(case)
            moved_kw = net_kw[..., k, :, :] - by_day(case, base.net_demand[name])
            usual_kw = spilled(case, [name], base.dispatch)
            spill_kw[..., k, :, :] = np.clip(usual_kw + moved_kw, 0, case.renewable(name))
    return spill_kw


def yardstick_of(case: Case, promise: Promise) -> Yardstick:
    """The yardstick of members that the case holds."""
    base = brief_baselines(case)
    alone = by_player(case, base.cost_per_day)
    running = promise.running_cost.sum() + base.running_cost[list(case.community)].sum()
    members_spill_kw = likely_spill(case, promise.members, promise.net_kw).sum(axis=0)
    return Yardstick(
        break_even_bill=to_beat(case, alone, Group.of(case, promise.members).joins) - running,
        renewable_kw=case.renewable([*promise.members, *case.community]),
        spill_kw=members_spill_kw + fixed_spill(case, case.community),
    )


def as_plan(
    case: Case,
    model: str,
    promise: Promise,
    trade_off: TradeOff,
    yardstick: Yardstick | None = None,
) -> Plan:
    """Label a promise and work out its objectives, by default against the case's baselines."""
    yardstick = yardstick or yardstick_of(case, promise)
    objectives = yardstick.objectives(case, promise.flows)
    members = pd.Index(promise.members, name="site", dtype=str)
    grid = {name: kw.ravel() + 0.0 for name, kw in promise.flows._asdict().items()}
    return Plan(
        model=model,
        members=tuple(promise.members),
        peak_cap_kw=trade_off.peak_cap_kw,
        penalty_per_kwh=trade_off.penalty_per_kwh,
        savings_per_day=float(objectives["savings_per_day"]),
        curtailment_rate=float(objectives["curtailment_rate"]),
        peak_import_kw=float(objectives["peak_import_kw"]),
        schedule=pd.DataFrame(
            promise.net_kw.reshape(-1, len(case.times)).T + 0.0, case.times, members
        ),
        grid=pd.DataFrame(grid, case.times),
        running_cost=pd.Series(promise.running_cost, members, name="running_cost"),
        energy=energy_per_day(
            case, promise.flows, yardstick.renewable_kw, yardstick.spill_kw, dispatch=None
        ),
    )

"""The top of a plan's report: what to do, what it costs, and what it saves against today."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.case.messages import a_day, listed
from iesagg.planning.investment_case import payback_years
from iesagg.planning.recommendation import Recommendation
from iesagg.questions.limits import in_words
from iesagg.report.summaries import slight_money
from iesagg.report.words import Money, in_the_period, joined, size

#: More members than this are counted, and not named.
MOST_NAMED = 12


class Totals(NamedTuple):
    """The figures of some sites together. Money is a day, but for the investment."""

    sites: list[str]
    money: Money
    #: These three are rounded as they are shown. The first two are empty if a site cannot run
    #: with nothing built.
    today: float
    by_building: float
    by_sharing: float
    pays: float
    investment: float
    joining: float
    #: What is saved against today before annuities.
    benefit: float
    payback_years: float | None
    cannot_run_today: list[str]

    @property
    def saved(self) -> float:
        """Against today or, if there is no cost today, against standing alone."""
        return self.by_sharing if self.cannot_run_today else self.by_building + self.by_sharing


def accounts(result: Recommendation) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The settlement and its items, with the sites that stay out and build as further rows."""
    outside = result.outside
    if outside is None:
        return result.settlement, result.items
    if result.settlement.empty:
        return outside.table, outside.items
    items = pd.concat([result.items, outside.items]).fillna(0.0)
    return pd.concat([result.settlement, outside.table]), items


def totals(case: Case, table: pd.DataFrame, items: pd.DataFrame) -> Totals:
    """Add up some rows of `accounts`, so that the figures of a sentence agree in print."""
    today = table["today_per_day"].sum(skipna=False)
    alone = table["alone_per_day"].sum()
    gain = table["gain_per_day"].sum()
    change = np.nanmax([abs(today - alone), abs(gain)])
    money = Money.fitting(case, change if change > slight_money(case) else alone)
    by_building = money.rounded(today - alone)
    by_sharing = money.rounded(gain)
    shown_alone = money.rounded(alone) if np.isnan(today) else money.rounded(today) - by_building
    investment = table["investment"].sum()
    annuities = items["bill"]["capital"][table.index].sum()
    benefit = today - alone + gain + annuities
    return Totals(
        sites=list(table.index),
        money=money,
        today=money.rounded(today),
        by_building=by_building,
        by_sharing=by_sharing,
        pays=shown_alone - by_sharing,
        investment=investment,
        joining=table["joining_cost_per_day"].sum(),
        benefit=benefit,
        payback_years=payback_years(case, investment, benefit),
        cannot_run_today=list(table.index[table["today_per_day"].isna()]),
    )


def overall(result: Recommendation) -> Totals:
    """The totals of the cluster. If nobody joins, the sites that build by themselves count too."""
    if result.plan.members:
        return totals(result.case, result.settlement, result.items)
    return totals(result.case, *accounts(result))


def what_to_do(result: Recommendation) -> str:
    said = [_who_joins(result)]
    if result.plan.savings_per_day < -slight_money(result.case):
        said.append("The cluster costs more than its sites would alone.")
    return joined([*said, _what_to_build(result)])


def _who_joins(result: Recommendation) -> str:
    """It says "should" only of what beats nobody joining."""
    case = result.case
    sharing = "share energy" if case.own_meters else "share one meter"
    if not result.plan.members:
        return _nobody_joins(result, sharing)
    who = listed(result.plan.members)
    if len(result.plan.members) > MOST_NAMED:
        who = f"{len(result.plan.members)} of the {len(case.candidates)} candidates"
    added = result.plan.savings_per_day - result.community_savings_per_day
    if added <= slight_money(case):
        return _without_gain(result, who, added)
    if case.community and case.own_meters:
        sharing = "share energy with the community"
    elif case.community:
        sharing = "join the community behind one meter"
    if result.members_given:
        return f"As asked, this plan has {who} {sharing}."
    return f"{who} should {sharing}."


def _nobody_joins(result: Recommendation, sharing: str) -> str:
    case = result.case
    if len(case.sites) == 1:
        return f"{case.sites[0].name} is the only site, so it has nobody to share with."
    if not case.candidates:
        return f"Every site is fixed, so they all {sharing}."
    nobody = "No candidate joins, as asked." if result.members_given else "Nobody should join."
    if len(case.community) > 1:
        return f"{nobody} The community's sites {sharing} among themselves."
    return nobody


def _without_gain(result: Recommendation, who: str, added: float) -> str:
    """Members that add nothing are in because the user, or a limit, called for them."""
    loses = added < -slight_money(result.case)
    comparison = f"{a_day(result.case, -added)} less than" if loses else "no more than"
    if result.limits.broken_alone and result.limits.costly and not result.members_given:
        return (
            f"The cheapest way to hold {in_words(result.limits.costly)} is for {who} to join. "
            f"That saves {comparison} if nobody joined and the limit stayed broken."
        )
    return f"With {who} in, the cluster saves {comparison} if nobody joined."


def purchases(result: Recommendation) -> pd.DataFrame:
    """The rows of `Investments.table` that are built, with each one's ``kind`` and ``life``."""
    assert result.investments is not None
    devices = [device for _, device in result.case.options]
    table = result.investments.table.assign(
        kind=[device.kind for device in devices],
        life=[device.lifetime_years for device in devices],
    )
    return table[table["share"] > 0]


def _what_to_build(result: Recommendation) -> str:
    if result.investments is None:
        return ""
    bought = purchases(result)
    if bought.empty:
        return "No optional device is worth building."
    inside = bought["site"].isin(result.plan.members)
    # Members that were given need not be worth their while, and then neither are their sizes.
    would = "would" if result.members_given else "should"
    said = []
    if inside.any():
        builders = bought.loc[inside, "site"].unique().tolist()
        who = listed(builders, "members", 3)
        if len(builders) == len(result.plan.members) > 1:
            who = "They"
        said.append(f"{who} {would} build {_sizes(bought[inside])}.")
    elif result.plan.members:
        said.append("No member builds anything.")
    if not inside.all():
        builders = bought.loc[~inside, "site"].unique().tolist()
        how = "By itself" if len(builders) == 1 else "Each by itself"
        who = listed(builders, "sites", 3)
        said.append(f"{how}, {who} should build {_sizes(bought[~inside])}.")
    return joined(said)


def _sizes(bought: pd.DataFrame) -> str:
    by_kind = bought.groupby("kind", sort=False)[["power_kw", "energy_kwh"]].sum()
    said = listed([size(*row) for row in by_kind.itertuples()], "kinds")
    return f"{said} in all" if bought["site"].nunique() > 1 else said


def what_it_costs(result: Recommendation) -> str:
    total = overall(result)
    said = ["Nothing has to be bought."]
    if total.investment:
        said = [f"The new devices cost {total.investment:,.0f} {total.money.currency}."]
    if result.plan.members and result.outside is not None:
        spent = f"{result.outside.table['investment'].sum():,.0f} {total.money.currency}"
        members = (
            f"{total.investment:,.0f} {total.money.currency}" if total.investment else "nothing"
        )
        said = [f"The members spend {members} on new devices, and those that stay out {spent}."]
    if total.joining:
        joining = Money.fitting(result.case, total.joining).amount(total.joining)
        said.append(f"Joining costs {joining} in all.")
    elif len(total.sites) > 1 and result.plan.members:
        said.append("Joining is taken to cost nothing.")
    return joined(said)


def what_it_saves(result: Recommendation) -> str:
    case = result.case
    total = overall(result)
    if not (result.plan.members or total.investment or total.by_sharing):
        return "Every site goes on paying what it pays today."
    who = listed(total.sites)
    if len(total.sites) > 3:
        who = f"the {len(total.sites)} sites"
    said = [against_today(case, total, who), _causes(total)]
    if result.plan.members:
        said.append(_members_part(result, total))
    return joined([*said, payback(total)])


def against_today(case: Case, total: Totals, who: str) -> str:
    """What some sites would pay, and what they pay today."""
    money = total.money
    pays = f"{in_the_period(case)}, {who} would pay {money.amount(total.pays)}"
    if total.pays < 0:
        pays = f"{in_the_period(case)}, {who} would earn {money.amount(-total.pays)}"
    if len(total.sites) > 1:
        pays += " in all"
    if total.investment:
        pays += ", counting the annuities that repay the new devices with interest"

    before = total.pays + total.saved
    cost = f"a cost of {money.figure(before)}"
    if before < 0:
        cost = f"an income of {money.figure(-before)}"
    when = "standing alone" if total.cannot_run_today else "today"
    if not total.saved:
        said = f"{pays}. That is the same as {when}."
    elif total.saved > 0:
        said = f"{pays}. Against {cost} {when}, that saves {money.amount(total.saved)}."
    else:
        said = f"{pays}. Against {cost} {when}, that loses {money.amount(-total.saved)}."
    if total.cannot_run_today:
        needy = listed(total.cannot_run_today)
        said += f" There is no cost today, since {needy} cannot run alone with nothing built."
    return said


def _causes(total: Totals) -> str:
    """How much is due to building, and how much to sharing."""
    money = total.money
    if total.cannot_run_today:
        return ""
    if not total.by_building:
        if total.investment and total.by_sharing > 0:
            return "It is all due to sharing, since building without it would save nothing."
        return ""
    if not total.by_sharing:
        return "It is all due to building."
    building = f"Building without sharing would save {money.figure(total.by_building)}"
    if total.by_sharing > 0:
        return f"{building}, and sharing adds {money.figure(total.by_sharing)}."
    return f"{building}, but sharing costs {money.figure(-total.by_sharing)}."


def _members_part(result: Recommendation, total: Totals) -> str:
    """How much of what sharing saves would be saved with no member."""
    money = total.money
    without = money.rounded(result.community_savings_per_day)
    added = total.by_sharing - without
    if not without or added <= 0:
        return ""
    outcome = f"save {money.figure(without)}" if without > 0 else f"lose {money.figure(-without)}"
    return (
        f"Sharing with no member, the community would {outcome}, so the members add "
        f"{money.figure(added)}."
    )


def payback(total: Totals) -> str:
    if not total.investment or total.cannot_run_today:
        return ""
    if not total.money.yearly:
        return "A period this short gives no payback time."
    if total.payback_years is None:
        return "The investment never pays back, since the other costs are no lower than today."
    return (
        f"Before annuities, {total.money.amount(total.benefit)} is saved, so the investment pays "
        f"back in {total.payback_years:.1f} years."
    )

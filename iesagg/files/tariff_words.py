"""A case's tariff in sentences. `iesagg check` prints them, and every report lists them."""

import numpy as np

from iesagg.case import Case
from iesagg.case.settings import Peak


def tariff_in_words(case: Case) -> dict[str, str]:
    """What the tariff charges, by subject. A term that does not bear on the case is left out."""
    money = case.settings.currency
    said = {
        "Buying": _buying(case),
        "Selling": f"A kWh sold earns {_span(case.sell_price)} {money}.",
        "Sharing": f"{_meters(case)} {_fee(case)}",
        "Peak": _peaks(case),
        "Standing": _standing(case),
        "Own tariff": _charges_of_sites(case),
        "Gas": _gas(case),
        "Carbon": _carbon(case),
    }
    return {subject: sentences for subject, sentences in said.items() if sentences}


def _buying(case: Case) -> str:
    price = f"A kWh bought costs {_span(case.buy_price)} {case.settings.currency}"
    if not case.network_charge().any():
        return f"{price}."
    return f"{price}, of which {_span(case.network_charge())} is the network charge."


def _meters(case: Case) -> str:
    if case.own_meters:
        return (
            "Every site keeps its meter, and pays its network charge on all that it takes, "
            "shared or not."
        )
    return (
        "The cluster settles behind one meter, so power passed between its sites pays no "
        "network charge."
    )


def _fee(case: Case) -> str:
    if not case.sharing_fee.any():
        return "Sharing pays no fee."
    said = f"Each kWh shared pays a fee of {_span(case.sharing_fee)} {case.settings.currency}."
    if case.sharing_fee.min() < 0:
        said += " A negative fee is a discount."
    return said


def _peaks(case: Case) -> str:
    if not case.charged:
        return "The tariff has no demand charge, so a lower peak earns nothing."
    peaks = case.settings.tariff.all_peaks
    sentences = [_peak(peak, case.settings.currency) for peak in peaks]
    if len(peaks) > 1:
        sentences.append("These charges add up.")
    if not peaks:
        sentences.append("Only the sites that have a demand charge of their own pay one.")
    return " ".join([*sentences, "Part of a month is charged pro rata."])


def _peak(peak: Peak, money: str) -> str:
    when = "the whole period" if peak.over == "period" else "each calendar month"
    said = (
        f"Every meter pays a demand charge of {peak.charge:,.10g} {money}/kW a month "
        f"on its greatest import in {when}"
    )
    if peak.during:
        said += f", counting only the steps in which the series {peak.during!r} is above zero"
    return f"{said}."


def _standing(case: Case) -> str:
    per_day = case.settings.tariff.standing_charge
    if not per_day:
        return ""
    return f"Every meter pays a standing charge of {per_day:,.10g} {case.settings.currency} a day."


def _charges_of_sites(case: Case) -> str:
    charges = [
        f"{site.name} has a {name.replace('_', ' ')} of {value:,.10g}"
        for site in case.sites
        for name, value in site.own_charges.items()
    ]
    if not charges:
        return ""
    return f"At a site's own meter, its own setting replaces the tariff's: {'; '.join(charges)}."


def _gas(case: Case) -> str:
    if not case.gas_cost.any():
        return ""
    price = f"{_span(case.rate('gas_price'))} {case.settings.currency}"
    return f"Gas costs {price} a cubic metre, and a kWh of it comes to {_span(case.gas_cost)}."


def _carbon(case: Case) -> str:
    price = case.settings.tariff.carbon_price
    if not price:
        return ""
    return (
        f"Carbon costs {price:,.10g} {case.settings.currency} a tonne. That is included in the "
        "cost of a kWh, whether of power or of gas."
    )


def _span(values: np.ndarray) -> str:
    """The least and the greatest value, or only one if they are the same."""
    ends = [values.min(), values.max()]
    texts = [f"{end:,.0f}" if abs(end) >= 1000 else f"{end:z.4g}" for end in ends]
    return " to ".join(dict.fromkeys(texts))

"""The README's figures on fees are those of the chapters."""

from tests.book.test_reference import README, glued_in


def test_the_readme_says_what_the_ies_add_and_what_a_fee_takes():
    plan, fees = glued_in("16_core", "plan_"), glued_in("19_fees", "fees_")
    for text in (
        "so the IES add {added}.",
        "community's {fixed_sites} sites take {community_gain} of the savings",
        "A fee of {fee} CNY on each shared kWh, half of the network charge, takes {taken} CNY",
        "they still add {added_charged}.",
    ):
        assert text.format(**plan | fees) in README


def test_both_chapters_plan_the_same_case():
    glued = glued_in("16_core", "plan_") | glued_in("19_fees", "fees_")
    total, without, added = (
        int(glued[name].replace(",", "")) for name in ("savings", "community", "added")
    )
    assert abs(total - without - added) <= 1

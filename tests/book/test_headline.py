"""The README's figures are those of the chapters."""

from tests.book.test_reference import README, glued_in


def test_the_readmes_figures_of_the_papers_method_are_those_of_the_verdict():
    glued = glued_in("15_verdict", "verdict_")
    glued["delivered_members"] = glued["promised_members"]
    for plan in ("promised", "delivered", "firm"):
        row = [glued[f"{plan}_{name}"] for name in ("members", "savings", "rate", "peak")]
        assert " | ".join(row) in README
    assert f"saves {glued['community']} CNY" in README


def test_the_readme_sets_our_figures_beside_the_papers_for_the_same_members():
    row = "on our VPUs | IES2, 3, 4, 6, 7 | {savings} | {rate} | {peak} |"
    assert row.format(**glued_in("11_results", "results_five_")) in README


def test_the_readme_compares_the_two_readings_on_one_test():
    glued = glued_in("12_firm", "")
    text = "miss {usual_miss} of the moves asked of them on our reading, and {strict_miss} on a"
    assert text.format(**glued) in README


def test_the_readmes_least_cost_plan_is_that_of_its_chapter():
    text = "saves {savings} CNY a day, of which the shared meter alone would save {community}"
    assert text.format(**glued_in("16_core", "plan_")) in README


def test_the_search_for_members_finds_the_same_plan():
    assert glued_in("17_members", "members_")["savings"] == glued_in("16_core", "plan_")["savings"]

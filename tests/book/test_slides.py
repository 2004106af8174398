"""The decks that `make slides` cuts from the chapters."""

from browser import built, chromium, visit
from bs4 import BeautifulSoup
from slides import chapter_slides, read, weeks

PROJECTOR = 1920
#: Of a slide that is 720 high.
SMALLEST_PX = 18
UNFIT = """bodies => bodies.filter(body => {
    body.closest("section").style.display = "block";
    const clipped = body.scrollHeight > body.clientHeight + 1
        || body.scrollWidth > body.clientWidth + 1;
    return clipped || parseFloat(getComputedStyle(body).fontSize) < SMALLEST_PX;
}).map(body => body.textContent.trim().slice(0, 80))""".replace("SMALLEST_PX", str(SMALLEST_PX))
CHAPTER = """<article><section id="toy"><h1>A toy</h1>
<p>A <strong>site</strong> asks: <strong>why share?</strong></p>
<section id="sums"><h2>Sums</h2><p>Left out.</p><p>By <a href="#fig">it</a>,</p>
<div class="math" id="equation-one">x = 1</div><p>where x counts.</p>
<div class="math">unlabelled</div><div class="predict" hidden>How many?</div>
<blockquote class="result"><p>Result.</p><div class="math" id="equation-two">y</div></blockquote>
<div class="exercise" id="first">First.</div><div class="exercise" id="second">Second.</div>
</section></section></article>"""


def test_a_chapter_gives_its_question_equations_predictions_results_and_one_exercise():
    slides = chapter_slides(BeautifulSoup(CHAPTER, "html.parser").article, "../notebooks/toy.html")
    assert [BeautifulSoup(slide.body, "html.parser").get_text() for slide in slides] == [
        "Why share?",
        "By it,x = 1where x counts.",
        "How many?",
        "Result.y",
        "First.",
    ]
    assert 'href="../notebooks/toy.html#fig"' in slides[1].body
    assert slides[1].source == "../notebooks/toy.html#equation-one"


def test_a_sentence_of_two_equations_is_one_slide_and_a_table_has_its_paragraph():
    page = f"""<article><section id="toy"><h1>A toy</h1>
<p>Let</p><div class="math" id="a"> a</div><p> and</p><div class="math" id="b"> b.</div>
<p>{"Far. " * 21}</p><div class="math" id="c">c</div>
<p>In kW: </p><div class="predict" hidden>How many?</div>
<div class="cell tag_slide"><div class="cell_output">7</div></div></section></article>"""
    slides = chapter_slides(BeautifulSoup(page, "html.parser").article, "toy.html")
    texts = [BeautifulSoup(slide.body, "html.parser").get_text() for slide in slides[1:]]
    assert texts == ["Let a and b.", "Far. " * 21 + "c", "How many?", "In kW: 7"]


def test_a_prediction_is_hidden_in_the_page_and_asked_before_its_figure():
    article = read(built("notebooks/01_tour"))
    assert all(question.has_attr("hidden") for question in article.select(".predict"))
    slides = chapter_slides(article, "../notebooks/01_tour.html")
    figure = next(k for k, slide in enumerate(slides) if slide.source.endswith("#fig-tour-day"))
    assert "when should the battery charge" in slides[figure - 1].body


def test_every_week_has_a_deck_that_works_offline_and_fits_a_projector():
    route = list(weeks(read(built("book/teaching"))))
    listed = BeautifulSoup(built("slides/index").read_text("utf-8"), "html.parser")
    assert len(route) >= 16
    unfit = []
    with chromium() as browser:
        for week in route:
            assert listed.find("a", href=week.file)
            with visit(browser, built("slides/index").with_name(week.file), PROJECTOR) as page:
                page.locator(".reveal.ready").wait_for(timeout=120_000)
                assert page.locator("section.present").inner_text().endswith(week.question)
                page.keyboard.press("ArrowRight")
                assert page.locator("section.present .title p").inner_text().endswith("?")
                assert page.locator(".math:not(:has(mjx-container)), mjx-merror").count() == 0
                assert page.locator("figure").count() and page.locator(".exercise").count()
                unfit += page.locator(".sheet .body").evaluate_all(UNFIT)
    assert unfit == []

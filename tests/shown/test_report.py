"""The report, in headless Chromium."""

import contextlib
import dataclasses
import os
import shutil

import numpy as np
import pytest

import simprune as sp
from helpers import GRIDS, small_study
from simprune._paper import inventory
from simprune._shown.report import contents

pytestmark = pytest.mark.usefixtures("doubts_expected")
HOSTILE = '</script><img src="x" onerror="document.title=1"><!-- $title'


@pytest.fixture(scope="module")
def browser():
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@contextlib.contextmanager
def opened(browser, path):
    page, errors, requests = browser.new_page(), [], []
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", errors.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    yield page
    page.close()
    assert (errors, requests) == ([], [path.as_uri()])


def limits_on(page, study):
    values = page.evaluate("[...document.querySelectorAll('[type=number]')].map(box => box.value)")
    boxes = zip(study.constraints, values, strict=True)
    return {each.name: float(value) for each, value in boxes if value}


def set_limits(page, *limits):
    """In one exchange with the browser, since each takes longer than the page does."""
    page.evaluate(
        """limits => limits.forEach((value, index) => Object
          .assign(document.getElementById(`limit-${index}`), { value })
          .dispatchEvent(new Event("input")))""",
        [*map(str, limits)],
    )


def first_line(result):
    return repr(result).splitlines()[0]


def rows_of(page, table):
    return page.locator(f"#{table} tr").evaluate_all(
        "rows => rows.map(row => [...row.cells].map(cell => cell.textContent.trim()))"
    )


def names_on(page):
    return page.locator("#rivals .name").all_inner_texts()


@sp.vectorized
def clinic(plan, rng, n):
    nurses, rooms = plan["nurses"], plan["rooms"]
    return np.array([24 / nurses + 6 / rooms, 9000 * rooms]) + rng.normal(size=(n, 2)) * [1, 2000]


def staffing(bounds="adaptive", **options):
    constraints = [
        sp.AtMost("wait", 0.2),
        sp.AtLeast("served", 500),
        sp.AtMost("cost", known={"nurses": 300, "rooms": 80}),
    ]
    options = {"systems": sp.grid(nurses=range(2, 7), rooms=range(1, 5)), "seed": 1, **options}
    return sp.Study(clinic, constraints=constraints, bounds=bounds, **options)


LIMITS = {"wait": 8.5, "served": 20_000}
STEPS = {"wait": [5, 7, 9], "cost": [1200, 1500, 1800]}
#: Each call, and the limits of its answer.
CALLS = {
    "best": (lambda study, **budget: study.best("cost", LIMITS, **budget), lambda _: LIMITS),
    "tighten": (lambda study, **budget: study.tighten(STEPS, **budget), lambda r: r.thresholds),
    "frontier": (
        lambda study, **budget: study.frontier(STEPS, **budget),
        lambda result: result.points[0].thresholds,
    ),
    "check": (lambda study, **budget: study.check(LIMITS, **budget), lambda _: LIMITS),
}


def counts_on(page):
    texts = page.evaluate("[...document.querySelectorAll('#counts b')].map(b => b.innerText)")
    return [int(text.replace(",", "")) for text in texts]


def counts_in_python(study, limits):
    result = study.check(limits, max_replications=0)
    decisions = np.hstack(list(result.decisions.values()))[study.active]
    feasible, infeasible = len(result.feasible(limits)), (decisions == 0).any(axis=1).sum()
    return [feasible, len(decisions) - feasible - infeasible, infeasible]


@pytest.fixture
def awkward():
    """Crossed bounds of both kinds in both directions, ties, and a system with no first stage."""
    rng = np.random.default_rng(3)
    data = (
        rng.integers(-1, 2, (60, 400, 2))
        + rng.choice([0, 30, -30], (60, 400, 2)) * (np.arange(400) >= 5)[:, None]
    )
    data[1] = 0
    labels = [HOSTILE, *(f"plan {number}" for number in range(1, 60))]
    constraints = [sp.AtMost("a", 0.5), sp.AtLeast(HOSTILE, 0.5)]
    study = sp.Study(
        sp.Recorded([*data[:59], data[59, :2]]),
        systems=labels,
        constraints=constraints,
        n0=5,
        alpha=0.9,
    )
    study.check({"a": [-9, 0, 9], HOSTILE: [-9, 0, 9]})
    return study


def test_sliders_give_pythons_counts(browser, awkward, tmp_path):
    crossed = awkward.summary().query("UB < LB")
    assert len(crossed.groupby(["constraint", "LAST"])) == 4
    seen = set()
    with opened(browser, awkward.report(tmp_path / "report.html")) as page:
        for shares in np.random.default_rng(0).random((25, 2)):
            for index, share in enumerate(shares):
                slider = page.locator(f"#slider-{index}")
                slider.fill(str(1 + round(share * (int(slider.get_attribute("max")) - 2))))
            assert counts_on(page) == counts_in_python(awkward, limits_on(page, awkward))
            seen.add(tuple(counts_on(page)))
        for row in [
            *crossed.groupby(["constraint", "LAST"]).head(2).itertuples(),
            awkward.summary().iloc[2],
        ]:
            for q in (row.UB, (row.LB + row.UB) / 2, row.LB):
                limits = {"a": 99, HOSTILE: -99, row.constraint: q}
                set_limits(page, *limits.values())
                assert counts_on(page) == counts_in_python(awkward, limits)
    assert len(seen) > 10


def test_labels_stay_text_and_the_keyboard_is_enough(browser, awkward, tmp_path):
    with opened(browser, awkward.report(tmp_path / "report.html", title=HOSTILE)) as page:
        before = limits_on(page, awkward)
        page.focus("#limit-0")
        for key in ("Tab", "ArrowRight"):
            page.keyboard.press(key)
        assert limits_on(page, awkward)["a"] > before["a"]
        page.get_by_role("button", name="Index").press("Enter")
        assert page.locator("#systems td").nth(1).inner_text() == page.title() == HOSTILE
        assert page.locator("img").count() == 0
        page.keyboard.press("Enter")
        page.get_by_role("button", name="Next").press("Enter")
        assert rows_of(page, "systems")[1][1] == "plan 39"


def test_the_inventory_report_shows_its_study_and_the_call_that_settles_it(browser, tmp_path):
    study = inventory.study(seed=1)
    best = study.tighten(inventory.GRIDS)
    study.prune({"cost": 114})
    with opened(browser, study.report(tmp_path / "report.html")) as page:
        assert page.inner_text("#headline") == first_line(best)
        assert page.inner_text("#status") == "Answer in doubt"
        assert "zero variance" in page.inner_text("#answer-doubts")
        assert counts_on(page) == [len(best.indices), 0, 2901 - len(best.indices)]
        assert f"{best.replications:,}" in page.inner_text("#history")
        assert "95%" in page.inner_text("#guarantee")
        assert "zero variance" in page.inner_text("#doubts")
        picture = page.locator("#scatter").screenshot()
        page.uncheck("#scatter-zoom")
        assert page.locator("#scatter").screenshot() != picture
        page.fill("#limit-1", "117")
        assert counts_on(page)[1] > 0
        exec(page.inner_text("#call"), {"study": study})
        assert counts_in_python(study, limits_on(page, study))[1] == 0


def test_a_study_with_no_results_and_one_fixed_constraint_has_a_report(browser, tmp_path):
    study = sp.Study(
        None, systems=range(3), constraints=[sp.AtLeast("y", 1, fixed=2)], path=tmp_path / "study"
    )
    with opened(browser, study.report(tmp_path / "report.html")) as page:
        assert counts_on(page) == [0, 3, 0]
        assert page.is_disabled("#slider-0")
        assert page.inner_text("#status") == "No certified answer yet"
    with pytest.raises(ValueError, match="is a study file"):
        study.report(tmp_path / "study")


@pytest.mark.parametrize("bounds", ["paper", "adaptive"])
@pytest.mark.parametrize("call", CALLS)
def test_the_page_opens_on_the_consoles_answer(browser, tmp_path, call, bounds):
    ask, limits_of = CALLS[call]
    with staffing(bounds, path=tmp_path / "study") as study:
        study.check({"wait": 20})
        result = ask(study)
    copy = sp.Study.open(tmp_path / "study")
    with opened(browser, copy.report(tmp_path / "report.html")) as page:
        for _ in ("on opening", "after going back"):
            assert page.inner_text("#headline") == first_line(result)
            assert page.inner_text("#formal") == result.guarantee
            assert page.inner_text("#claim").startswith("With probability at least 95%")
            assert page.inner_text("#claim") in repr(result).replace("\n", " ")
            assert page.inner_text("#status") == "Certified at 95% confidence"
            assert limits_on(page, study) == limits_of(result)
            feasible, _, infeasible = counts_in_python(copy, limits_of(result))
            assert counts_on(page)[::2] == [1 if call == "best" else feasible, infeasible]
            assert page.is_hidden("#back")
            set_limits(page, 1, 99_000, 5)
            assert counts_on(page) == [0, 0, 20]
            page.click("#back")


@pytest.mark.parametrize("call", CALLS)
def test_an_unfinished_call_is_not_certified(browser, tmp_path, call):
    study = staffing()
    result = CALLS[call][0](study, max_replications=90)
    with opened(browser, study.report(tmp_path / "report.html")) as page:
        assert first_line(result).startswith(page.inner_text("#headline"))
        assert page.inner_text("#status") == "No certified answer yet"
        assert "Certified" not in page.inner_text("main")
        exec(page.inner_text("#call"), {"study": study})
    assert study.history[-1].complete
    assert study.history[-1].replications


def test_with_no_system_the_page_shows_the_nearest_misses(browser, tmp_path):
    study = staffing()
    result = study.best("cost", {"wait": 2, "cost": 1700})
    with opened(browser, study.report(tmp_path / "report.html")) as page:
        assert page.inner_text("#headline") == first_line(result)
        assert page.inner_text("#rivals-title") == "The nearest misses"
        assert names_on(page) == result.to_frame().label.tolist()


def test_a_reopened_answer_is_marked(browser, tmp_path):
    study = staffing()
    result = study.best("cost", LIMITS)
    study.add([{"nurses": 3, "rooms": 6}])
    with opened(browser, study.report(tmp_path / "report.html")) as page:
        assert page.inner_text("#status") == "Reopened: not certified"
        assert first_line(result) in page.inner_text("#since")
        assert "Not certified: it is one of 2 still in the running" in page.inner_text("#standing")
        assert "best so far" in rows_of(page, "rivals")[1][0]


def assert_the_kernels_race(page, choice):
    frame = choice.to_frame()
    running = frame[~frame.status.str.startswith("misses")]
    assert page.evaluate("view.contenders") == running.system.tolist()
    assert counts_on(page)[0] == len(running)
    assert ("Certified" in page.inner_text("#standing")) == (choice.index is not None)
    if not choice.complete:
        assert set(names_on(page)) <= set(running.label)
        assert len(names_on(page)) == min(len(running), 8)


@pytest.mark.parametrize("objective", ["cost", "wait", "served"])
def test_the_kernel_says_who_is_in_the_running_at_any_limits(browser, tmp_path, objective):
    # Four rooms come twice, so that a known objective has ties.
    plans = sp.grid(nurses=range(2, 7), rooms=range(1, 5))
    study = staffing(systems=[*plans, *({**plan, "twin": 1} for plan in plans[3::4])])
    tried = np.random.default_rng(1).uniform([7, 0, 1400], [13, 3e4, 2200], (3, 3)).tolist()
    study.check({"wait": 9, "cost": 1700})
    seen = set()
    for budget in (0, None):
        choice = study.best(objective, LIMITS, max_replications=budget)
        with opened(browser, study.report(tmp_path / "report.html")) as page:
            assert choice.complete == (budget is None)
            assert_the_kernels_race(page, choice)
            for limits in [*tried, [8.5, 20_000, 9999], [1, 0, 1400], ["", "", ""]]:
                set_limits(page, *limits)
                moved = study.best(objective, limits_on(page, study), max_replications=0)
                assert_the_kernels_race(page, moved)
                seen.add((moved.complete, moved.index is None))
    assert seen == {(True, True), (True, False), (False, True)}


def test_at_the_answers_limits_the_page_shows_the_set_it_is_handed(browser, tmp_path, monkeypatch):
    study = staffing()
    running = study.best("wait", LIMITS, max_replications=90).to_frame().label.tolist()
    answer = contents.last_answer(study._ledger)
    fewer = dataclasses.replace(answer, contenders=answer.contenders[:2])
    monkeypatch.setattr(contents, "last_answer", lambda _: fewer)
    with opened(browser, study.report(tmp_path / "report.html")) as page:
        assert len(running) > 2
        assert sorted(names_on(page)) == sorted(running[:2])
        assert counts_on(page)[0] == 2
        assert sum(counts_on(page)) == len(study.systems)


def test_a_frontiers_points_can_be_visited(browser, tmp_path):
    study = small_study()
    points = study.frontier(GRIDS).points
    with opened(browser, study.report(tmp_path / "report.html")) as page:
        assert page.get_by_role("radio").count() == len(points) > 1
        page.get_by_role("radio").last.check()
        assert limits_on(page, study) == points[-1].thresholds
        assert counts_on(page)[0] == len(points[-1].indices)
        assert page.is_hidden("#map")


def test_systems_have_their_parameters_intervals_and_reasons(browser, tmp_path):
    study = staffing()
    choice = study.best("cost", LIMITS)
    with opened(browser, study.report(tmp_path / "report.html")) as page:
        header, best, *others = rows_of(page, "systems")
        assert header[:6] == ["Verdict", "nurses", "rooms", "wait", "served", "cost"]
        verdict = "best; too close to call on wait, counted as met"
        assert [*best[:3], best[5]] == [f"★{verdict}", "4", "3", "1,440"]
        assert f"wait {best[3]}, served {best[4]}" in repr(choice)
        reasons = {(row[1], row[2]): row[0][1:] for row in others}
        assert (reasons["2", "4"], reasons["4", "4"]) == (
            "misses wait",
            "not run: higher cost",
        )
        # The bar, the dot and the limit are on one scale.
        track, row = page.locator("#rivals .track").nth(1), choice.to_frame().iloc[0]
        bar, dot, limit = (
            track.locator(each).bounding_box() for each in (".bar", ".dot", ".limit")
        )
        unit = bar["width"] / (row.high_wait - row.low_wait)
        places = [dot["x"] + dot["width"] / 2, limit["x"]]
        values = np.array([row.mean_wait, LIMITS["wait"]])
        assert places == pytest.approx(bar["x"] + unit * (values - row.low_wait), abs=1)
        # Five columns and four rows, so this is in the third and the third.
        size = page.locator("#map").bounding_box()
        page.hover("#map", position={"x": 0.52 * size["width"], "y": 0.33 * size["height"]})
        assert page.inner_text("#map-hover") == f"nurses=4, rooms=3: {verdict}"


@pytest.mark.parametrize("call", ["best", "frontier"])
def test_names_and_parameters_stay_text_in_every_part(browser, tmp_path, call):
    markup = "<img src=x>"
    study = sp.Study(
        lambda plan, rng: rng.normal(plan["n"], 0.1),
        systems=sp.grid(**{HOSTILE: [markup, "b"], "n": [1, 2]}),
        constraints=[sp.AtMost(markup, 0.5), sp.AtLeast(HOSTILE, known={"n": 1})],
        seed=1,
    )
    grids = {markup: [1.5, 2.5], HOSTILE: [1, 2]}
    result = study.best(HOSTILE, {markup: 1.5}) if call == "best" else study.frontier(grids)
    with opened(browser, study.report(tmp_path / "report.html")) as page:
        assert page.text_content("#headline") == first_line(result)
        for part in ("#answer", "#rivals", "#systems tbody", "#sliders", "#history", "#charts"):
            assert markup in page.text_content(part)
        assert page.locator("img").count() == 0


COLOURS_OF_CUT_CELLS = """async (box, offset) => {
  box.scrollLeft = offset;
  for (const _ of [1, 2]) await new Promise(requestAnimationFrame);
  const { left, right } = box.getBoundingClientRect();
  const isCut = (own) => [left, right].some((edge) => own.left + 2 < edge && edge < own.right - 2);
  const cells = [...box.querySelectorAll("td")].filter((td) => isCut(td.getBoundingClientRect()));
  return cells.map((cell) => getComputedStyle(cell.firstElementChild ?? cell).color);
}"""


def test_four_constraints_fit_a_screen_and_verdicts_a_phone(browser, tmp_path):
    names = ["waiting time", "late share", "throughput", "overtime"]
    model = sp.models.Normal(np.outer(range(1, 13), [1, 1, 1e4, 1]), names=names)
    study = sp.Study(
        model,
        systems=sp.grid(nurses=range(4), rooms=range(3)),
        constraints=[sp.AtMost(name, 0.2) for name in names],
        seed=1,
    )
    study.check(dict(zip(names, [4.5, 5.5, 1e5, 6.5], strict=True)))
    overflow = "nodes => nodes.map(node => node.scrollWidth - node.clientWidth)"
    with opened(browser, study.report(tmp_path / "report.html")) as page:
        page.set_viewport_size({"width": 1280, "height": 800})
        assert not any(page.locator("html, .scroll").evaluate_all(overflow))
        page.set_viewport_size({"width": 400, "height": 800})
        assert not any(page.locator("html").evaluate_all(overflow))
        edges = page.locator(".verdict").evaluate_all(
            "nodes => nodes.map(node => node.getBoundingClientRect().right)"
        )
        assert 0 < min(edges) <= max(edges) <= 400
        assert page.is_visible("#table-section .cue")
        assert page.locator("#rivals .cut").count() == 0
        for offset in (0, 45, 10_000):
            colours = page.locator("#table-section .scroll").evaluate(COLOURS_OF_CUT_CELLS, offset)
            assert set(colours) == {"rgba(0, 0, 0, 0)"}
        assert page.locator("#systems th:last-child:not(.cut)").count() == 1

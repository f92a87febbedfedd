"""The report, in headless Chromium."""

import contextlib
import os
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import simprune as sp
from simprune._paper import inventory

pytestmark = pytest.mark.usefixtures("doubts_expected")
HOSTILE = '</script><img src="x" onerror="document.title=1"><!-- $title'


@pytest.fixture(scope="module")
def browser():
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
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
    return {
        each.name: float(page.input_value(f"#limit-{i}"))
        for i, each in enumerate(study.constraints)
    }


def counts_on(page):
    return [
        int(page.inner_text(f"#count-{name}").replace(",", ""))
        for name in ("feasible", "open", "infeasible")
    ]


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
                slider.fill(str(round(share * int(slider.get_attribute("max")))))
            assert counts_on(page) == counts_in_python(awkward, limits_on(page, awkward))
            seen.add(tuple(counts_on(page)))
        for row in [
            *crossed.groupby(["constraint", "LAST"]).head(2).itertuples(),
            awkward.summary().iloc[2],
        ]:
            for q in (row.UB, (row.LB + row.UB) / 2, row.LB):
                limits = {"a": 99, HOSTILE: -99, row.constraint: q}
                for index, value in enumerate(limits.values()):
                    page.fill(f"#limit-{index}", str(value))
                assert counts_on(page) == counts_in_python(awkward, limits)
    assert len(seen) > 10


def test_labels_stay_text_and_the_keyboard_is_enough(browser, awkward, tmp_path):
    with opened(browser, awkward.report(tmp_path / "report.html", title=HOSTILE)) as page:
        before = limits_on(page, awkward)
        for key in ("Tab", "Tab", "ArrowRight"):
            page.keyboard.press(key)
        assert limits_on(page, awkward)["a"] > before["a"]
        page.get_by_role("button", name="System").press("Enter")
        assert page.locator("#systems td").nth(1).inner_text() == page.title() == HOSTILE
        assert page.locator("img").count() == 0
        page.keyboard.press("Enter")
        page.get_by_role("button", name="Next").press("Enter")
        assert page.locator("#systems td").first.inner_text() == "39"


def test_the_inventory_report_shows_its_study_and_the_call_that_settles_it(browser, tmp_path):
    study = inventory.study(seed=1)
    best = study.tighten(inventory.GRIDS)
    study.prune({"cost": 114})
    with opened(browser, study.report(tmp_path / "report.html")) as page:
        page.check("#with-pruned")
        page.fill("#limit-0", "0.03")
        page.fill("#limit-1", "116")
        assert counts_on(page) == [len(best.indices), 0, 2901 - len(best.indices)]
        assert f"{best.replications:,}" in page.inner_text("#history")
        assert "95%" in page.inner_text("#guarantee")
        assert "zero variance" in page.inner_text("#doubts")
        picture = page.locator("#scatter").screenshot()
        page.check("#zoom")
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
    with pytest.raises(ValueError, match="is a study file"):
        study.report(tmp_path / "study")

"""The report's views of a comparison, a search and single runs, in headless Chromium."""

import numpy as np
import pandas as pd
import pytest
from test_report import HOSTILE, browser, first_line, opened, rows_of, set_limits

import simprune as sp
from simprune._shown import close_calls
from simprune._shown.report import single_runs
from space_problems import Line

__all__ = ["browser"]
pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("doubts_expected")]
MARKUP = "<img src=x>"
CENTRES = """(node, names) => names.map(name => {
  const { left, width } = node.querySelector(name).getBoundingClientRect();
  return [left + width / 2, width];
})"""


def centres_and_widths(track, *names):
    return np.transpose(track.evaluate(CENTRES, names))


def assert_fits_a_phone_as_text(page):
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.locator("img").count() == 0


def saved(page, folder):
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


def test_a_comparison_has_its_differences_around_zero(browser, tmp_path):
    systems = {"today": 5.0, HOSTILE: 3.0, '=1+1,"é"\nslower': 7.0, "alike": 5.0}
    constraints = [sp.AtMost("wait", 0.5, unit=MARKUP), sp.AtMost("cost", known=abs, unit="$")]

    def model(mean, rng):
        return {"wait": rng.normal(mean, mean / 5), "other": 1e-7 * rng.normal()}

    options = {"systems": systems, "constraints": constraints, "paired": True, "seed": 1}
    with sp.Study(model, path=tmp_path / "study", **options) as study:
        study.check({"wait": 9})
        result, runs = study.compare("today"), study.runs()
    with opened(browser, sp.Study.open(tmp_path / "study").report(tmp_path / "r.html")) as page:
        assert page.locator(".card h2").first.text_content().startswith(first_line(result))
        assert page.inner_text("#compared-status") == "Certified at 95% confidence"
        rows = rows_of(page, "differences tbody")
        assert [row[0] for row in rows[:3]] == list(systems)[1:]
        verdicts = ["better", "worse", f"the same within 0.5 {MARKUP}"]
        assert [row[3][2:] for row in rows[:3]] == verdicts
        assert rows[3][1] == "-$2, -40%"
        own = result.to_frame().iloc[0]
        track = page.locator("#differences .track").first
        centres, widths = centres_and_widths(track, ".limit", ".band", ".dot", ".bar")
        unit = widths[1] / (2 * 0.5)
        values = [0, 0, own.difference, (own.low + own.high) / 2]
        assert centres == pytest.approx(centres[1] + unit * np.array(values), abs=1.5)
        path = saved(page, tmp_path)
        assert_fits_a_phone_as_text(page)
    assert "\"'=1+1" in path.read_text("utf-8")
    table = pd.read_csv(path, dtype=str)
    assert table.columns.equals(runs.columns)
    assert table.drop(columns="label").map(float).equals(runs.drop(columns="label").astype(float))
    again = sp.Study(sp.Recorded(path, system="label"), constraints=constraints[:1])
    again.replicate()
    assert again.runs().wait.equals(runs.wait)
    assert again.runs().label.equals(runs.label)


def test_a_models_rounding_is_shown_as_zero(browser, tmp_path):
    def model(speed, rng):
        work = rng.exponential(5)
        return max(work - 2, 0) + abs(work / speed * speed - work)

    constraints = [sp.AtMost("wait", 0.5, unit="min")]
    study = sp.Study(model, systems=[3.0, 7.0], constraints=constraints, paired=True, seed=1)
    study.replicate(200)
    result = study.compare(0)
    assert result.to_frame()["high"].item() > 0
    assert " 0 min " in repr(result)
    with opened(browser, study.report(tmp_path / "r.html")) as page:
        assert rows_of(page, "differences tbody")[0][1] == "0 min"
        assert "0.00000" not in page.inner_text("body")


def test_close_calls_are_worded_as_on_the_console(browser, tmp_path):
    study = sp.Study(
        sp.models.Normal(np.linspace(-6, 6, 19)[:, None], names=["y"]),
        constraints=[sp.AtLeast("y", 0.5, unit="kg")],
        bounds="adaptive",
        seed=1,
    )
    is_met = study.check({"y": 0}).decisions["y"][:, 0] == 1
    table = study.intervals()
    is_close = close_calls.are_close(study.constraints[0], is_met, table.low, table.high, 0)
    assert len({*zip(is_met, is_close, strict=True)}) == 4
    with opened(browser, study.report(tmp_path / "r.html")) as page:
        header, *rows = rows_of(page, "systems")
        assert "y (kg)" in header
        for row in rows:
            system = int(row[header.index("Index")])
            clear = "meets the limits" if is_met[system] else "misses y"
            close = close_calls.verdict(is_met[system], True)
            assert row[0][1:].replace(" on y", "") == (close if is_close[system] else clear)
        assert page.inner_text("#close-calls").startswith(f"{is_close.sum()} verdicts")
        centres, widths = centres_and_widths(
            page.locator("#rivals .track").last, ".limit", ".band", ".dot"
        )
        mean = table["mean"][page.evaluate("view.rivals.at(-1)")]
        assert centres == pytest.approx(centres[1] + widths[1] * np.array([0, 0, mean]), abs=1.5)


def test_a_search_shows_its_plan_its_reasons_and_its_course(browser, tmp_path):
    line = Line(4, 10, 1)

    def cost(plan):
        return sum(line.prices[name] * plan[name] for name in plan)

    constraints = [
        sp.AtMost("wait", 0.2, improves_with=True, unit=MARKUP),
        sp.AtMost("cost", known=cost, worsens_with=True, unit="$"),
    ]
    options = {"systems": line.space, "constraints": constraints, "seed": 1}
    with sp.Study(line, path=tmp_path / "study", **options) as study:
        choice = study.best("cost", {"wait": 4})
    with opened(browser, sp.Study.open(tmp_path / "study").report(tmp_path / "r.html")) as page:
        assert page.inner_text("#status") == "Certified at 95% confidence"
        assert page.locator("#plan b").all_inner_texts() == [*map(str, choice.system.values())]
        assert [row[:3] for row in rows_of(page, "steps tbody")] == [
            [
                f"{name} from {n} to {n - 1}",
                f"saves ${line.prices[name]}",
                f"wait at most 4 {MARKUP}",
            ]
            for name, n in choice.system.items()
        ]
        best = f"${cost(choice.system):,}"
        assert f"below {best} is ruled out" in page.inner_text("#steps-lead")
        assert page.inner_text("#course-lead").endswith(
            f"After {study.replications:,}, the best plan stood at {best} and the bound at {best}."
        )
        assert page.is_visible("#course")
        set_limits(page, 400)
        assert "Not certified: other plans may do better" in page.inner_text("body")
        set_limits(page, -50)
        assert "is known to meet these limits yet" in page.inner_text("body")
        assert_fits_a_phone_as_text(page)


def test_an_answer_within_a_gap_is_not_called_unbeatable(browser, tmp_path):
    study = Line(4, 10, 1).study(seed=1)
    choice = study.best("cost", {"wait": 4}, gap=0.2)
    gain = choice.to_frame().mean_cost[0] - choice.bound
    with opened(browser, study.report(tmp_path / "r.html")) as page:
        assert page.inner_text("#standing").endswith(f"can beat it by more than {gain:g}.")
        assert f"none could gain more than {gain:g}." in page.inner_text("#steps-lead")


def test_many_limits_get_a_row_each_and_the_plan_stays_whole(browser, tmp_path):
    hours = [f"h{hour}" for hour in range(10)]

    @sp.vectorized
    def model(plan, rng, n):
        return rng.normal([plan[name] + at / 12 for at, name in enumerate(hours)], 0.1, (n, 10))

    def limit(name):
        others = [each for each in hours if each != name]
        return sp.AtLeast(name, 0.05, improves_with=True, worsens_with=others)

    study = sp.Study(
        model,
        systems=sp.Space(**dict.fromkeys(hours, range(5))),
        constraints=[*map(limit, hours[::-1]), sp.AtMost("cost", known=dict.fromkeys(hours, 1))],
        seed=1,
    )
    choice = study.best("cost", dict.fromkeys(hours, 1.9))
    means = choice.to_frame().iloc[0]
    with opened(browser, study.report(tmp_path / "r.html")) as page:
        assert page.locator("#plan dt").all_inner_texts() == hours
        tightest = sorted(hours, key=lambda name: means[f"mean_{name}"])
        assert [row[0].split()[0] for row in rows_of(page, "margins")] == tightest
        page.click("#more-spreads")
        assert page.locator("#spreads .block").count() == 10
        page.set_viewport_size({"width": 690, "height": 900})
        page.emulate_media(media="print")
        assert page.evaluate("document.documentElement.scrollWidth") <= 690
        page.emulate_media(media="screen")
        assert_fits_a_phone_as_text(page)


def test_a_breakdown_is_seen_among_single_runs(browser, tmp_path):
    calls = []

    @sp.vectorized
    def model(plan, rng, n):
        calls.append(n)
        is_broken, patients = rng.random(n) < 0.03, rng.poisson(3, n)
        wait = rng.normal(5, 0.5, n) * np.where(is_broken, 10, 1)
        seen = rng.binomial(patients, 0.9)
        return {"wait": wait, "broken": is_broken, "seen": seen, "patients": patients}

    constraints = [
        sp.AtMost("wait", 0.5, unit="min"),
        sp.AtMost("broken", 0.01),
        sp.AtLeast("seen", 0.02, per="patients"),
    ]
    study = sp.Study(model, systems=["today"], constraints=constraints, seed=1)
    result, runs, before = study.replicate(1000), study.runs(), len(calls)
    broken = runs[runs.broken == 1]
    with opened(browser, study.report(tmp_path / "r.html")) as page:
        assert len(calls) == before
        assert page.inner_text("#headline") == first_line(result)
        assert page.inner_text("#far-out").startswith("In some runs, wait was far worse")
        wait, flag, ratio = page.locator(".spread .note").all_inner_texts()
        share = f"{len(broken)} of 1,000 runs ({len(broken) / 10:g}%)"
        assert f"{share} were far worse than the rest, at {broken.wait.mean():.1f} min" in wait
        assert flag == f"{share} gave 1, and the others 0."
        assert ratio.endswith(f"{(runs.patients == 0).sum()} runs had no patients.")
        far = (
            page.locator("#spreads .block")
            .first.locator(".far")
            .evaluate_all("bars => bars.map(bar => [parseInt(bar.title), bar.offsetHeight])")
        )
        assert sum(count for count, _ in far) == len(broken)
        assert min(height for _, height in far) >= 5


def test_runs_that_were_not_kept_are_made_again_only_by_a_built_in_model(tmp_path):
    model, constraints = sp.models.Normal([[1.0], [2.0]], names=["y"]), [sp.AtMost("y", 1)]
    with sp.Study(model, constraints=constraints, path=tmp_path / "study", seed=1) as study:
        study.replicate(50)
        assert single_runs.spread(study._engine, [1])["runs"] == {1: 50}
        assert "values" in single_runs.to_save(study._engine)
    calls = []

    @sp.vectorized
    def counted(mean, rng, n):
        calls.append(n)
        return rng.normal(mean, size=n)

    forgetful = sp.Study(counted, systems=[1, 2], constraints=constraints, seed=1)
    forgetful._ledger.runs.store.set_limit(0)
    forgetful.replicate(50)
    before = len(calls)
    for each in (forgetful, sp.Study.open(tmp_path / "study")):
        spread, to_save = single_runs.spread(each._engine, [1]), single_runs.to_save(each._engine)
        assert spread["runs"].get(1, 0) < 50
        assert list(to_save) == ["note"]
        assert "of these systems' 50 runs" in spread["note"]
        assert "study.runs()" in spread["note"]
        assert ("with its simulator" in to_save["note"]) == (each is not forgetful)
    assert len(calls) == before


def test_too_many_runs_stay_out_of_the_page(tmp_path):
    study = sp.Study(sp.models.Normal([[1.0]], names=["y"]), constraints=[sp.AtMost("y", 1)])
    study.replicate(single_runs.MOST_SAVED + 1)
    page = study.report(tmp_path / "r.html").read_text("utf-8")
    assert "250,001. study.runs() gives them all" in page
    assert len(page) < 150_000

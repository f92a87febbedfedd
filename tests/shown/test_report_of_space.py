"""The report on a Space, in headless Chromium."""

import pytest
from test_report import browser, opened, set_limits

from space_problems import Line

__all__ = ["browser"]


@pytest.mark.slow
def test_other_limits_are_not_certified_by_the_plans_that_were_tried(browser, tmp_path):
    study = Line(4, 10, 1).study(seed=1)
    study.best("cost", {"wait": 4})
    with opened(browser, study.report(tmp_path / "report.html")) as page:
        assert "Certified" in page.inner_text("body")
        set_limits(page, 400)
        assert "Not certified: other plans may do better" in page.inner_text("body")
        set_limits(page, -50)
        assert "No system is known to meet these limits yet" in page.inner_text("body")

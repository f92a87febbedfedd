"""Runs the examples of the README and the docs, page by page.

A `python` block must print the `text` block that follows it. A `console` block holds commands,
each with its output. In both, `...` stands for any text.
"""

import contextlib
import doctest
import inspect
import io
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import simprune as sp
from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*/*.md"))]
EXAMPLE = re.compile(r"```(python|console|toml)\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.S)
FENCE = re.compile(r"^\s*(?:```|~~~).*", re.M)
#: The README's commands, which build and test the project itself.
SETUP = re.compile(r"```sh\n(?:(?:make|pip install) .*\n)+```")
MOST_WORDS = 27_000


def printed_by(source, scope):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(source, scope)
    return output.getvalue()


def output_of(command):
    arguments = [sys.executable, "-m", *shlex.split(command)]
    done = subprocess.run(arguments, capture_output=True, text=True, timeout=240)
    assert done.returncode in (0, 3), done.stderr
    return done.stdout


def assert_shown(shown, actual):
    options = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.OutputChecker().check_output(shown, actual, options), actual


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_examples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "__main__"}
    for language, source, shown in EXAMPLE.findall(page.read_text("utf-8")):
        if language == "python":
            assert_shown(shown, printed_by(source, scope))
        elif language == "toml":
            Path("shown.toml").write_text(source, "utf-8")
            assert "systems have wait at most" in output_of("simprune check shown.toml")
        else:
            for command, output in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", source, re.M):
                assert_shown(output, output_of(command))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_block_escapes_the_examples(page):
    assert FENCE.findall(SETUP.sub("", EXAMPLE.sub("", page.read_text("utf-8")))) == []


def test_the_manual_stays_short():
    assert sum(len(page.read_text("utf-8").split()) for page in PAGES) <= MOST_WORDS


def test_the_readme_lists_every_page():
    listed = re.findall(r"\]\((docs/[^)#]*\.md)\)", PAGES[0].read_text("utf-8"))
    assert {ROOT / name for name in listed} == set(ROOT.glob("docs/**/*.md")) == set(PAGES[1:])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_api_page_names_everything_public():
    words = set(re.findall(r"\w+", (ROOT / "docs" / "reference" / "api.md").read_text("utf-8")))
    names = {*sp.__all__, *inspect.signature(sp.Study).parameters}
    for module in (sp.adapters, sp.models, sp.plot, sp.reference):
        names.update(module.__all__)
    for kind in (
        sp.Study,
        sp.Pass,
        sp.Selection,
        sp.Frontier,
        sp.Forecast,
        sp.Step,
        sp.Choice,
        sp.Comparison,
        sp.Estimate,
    ):
        names.update(name for name in dir(kind) if not name.startswith("_"))
    assert names - words == set()

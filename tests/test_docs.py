"""The manual's examples run, and print what it says they print."""

import os
import re
import runpy
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

import alrel
import pyomo_alrel
from tests.support import ROOT, run

pytestmark = pytest.mark.slow

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEEDS = {"compare.md": ["cyipopt"], "cyipopt.md": ["cvxpy", "opty", "casadi"], "flowsheets.md": ["idaes"]}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def output_of(*command):
    done = run(*command, PYTHONPATH="")
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "(?:python|sh)")], ids=lambda page: page.name)
def test_examples(page):
    """With nothing of the clone's, as after installing a wheel. A page's commands use what its Python has written."""
    if missing := [name for name in NEEDS.get(page.name, ()) if not find_spec(name)]:
        pytest.skip(f"needs {', '.join(missing)}")
    Path("page.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    printed = output_of(sys.executable, "page.py")
    for expected in blocks(page, "output"):
        assert expected in printed
        printed = printed.partition(expected)[2]
    if os.name != "nt":
        output_of("sh", "-ec", "\n".join(blocks(page, "sh")))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_options_page_is_current():
    page = runpy.run_path(str(ROOT / "docs/make_options.py"))["page"]()
    assert (ROOT / "docs/options.md").read_text(encoding="utf-8") == page, "run python docs/make_options.py"


@pytest.mark.parametrize("package", [alrel, alrel.cyipopt, pyomo_alrel], ids=lambda package: package.__name__)
def test_the_public_names_are_listed(package):
    row = re.search(rf"^\| `{package.__name__}` \|(.*)", (ROOT / "docs/python.md").read_text("utf-8"), re.MULTILINE)[1]
    assert all(f"`{name}`" in row and getattr(package, name) for name in package.__all__)

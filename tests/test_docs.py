"""The manual's examples run, and print what it says they print."""

import os
import re
import runpy
from importlib.util import find_spec

import pytest

import alrel
import pyomo_alrel
from tests.support import ROOT, run, run_python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def pages_with(language):
    return pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, language)], ids=lambda p: p.name)


@pages_with("python")
def test_python_examples(page):
    if page.name == "compare.md":
        pytest.importorskip("cyipopt")
    if page.name == "cyipopt.md" and not all(map(find_spec, ("cvxpy", "opty", "casadi"))):
        pytest.skip("needs cvxpy, opty and casadi")
    if page.name == "flowsheets.md" and not find_spec("idaes"):
        pytest.skip("needs idaes-pse")
    printed = run_python("\n".join(blocks(page, "python")))
    for expected in blocks(page, "output"):
        assert expected in printed
        printed = printed.partition(expected)[2]


@pytest.mark.skipif(os.name == "nt", reason="needs a POSIX shell")
@pages_with("sh")
def test_shell_examples(page):
    if page.name == "compare.md":
        pytest.importorskip("cyipopt")
    done = run("sh", "-ec", "\n".join(blocks(page, "sh")), PYTHONPATH=str(ROOT))
    assert done.returncode == 0, done.stderr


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

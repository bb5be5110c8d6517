"""The manual's examples run, and print what it says they print."""

import os
import re
import runpy
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

import alrel
import pyomo_alrel
from tests.support import ROOT, run

pytestmark = pytest.mark.slow

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEEDS = {
    "casadi.md": ["casadi"],
    "compare.md": ["cyipopt"],
    "cyipopt.md": ["cvxpy", "opty"],
    "flowsheets.md": ["idaes"],
    "jax.md": ["jax"],
}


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
    for shown in filter(None, "".join(blocks(page, "log")).splitlines()):  # rounding decides the later columns
        assert any(line[:20] == shown[:20] for line in printed.splitlines())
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
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("name", ["options", "reference"])
def test_the_generated_pages_are_current(name):
    pytest.importorskip("docstring_parser")
    page = runpy.run_path(str(ROOT / f"docs/make_{name}.py"))["page"]()
    assert (ROOT / f"docs/{name}.md").read_text(encoding="utf-8") == page, f"run python docs/make_{name}.py"


def test_the_site_has_formulas_and_a_search_and_refuses_a_broken_link():
    pytest.importorskip("mkdocs")
    shutil.copytree(ROOT / "docs", "docs")
    for name in ("README.md", "CHANGELOG.md", "LICENSE", "mkdocs.yml"):
        shutil.copy(ROOT / name, name)
    output_of(sys.executable, "-m", "mkdocs", "build")
    algorithm = Path("build/site/algorithm.html").read_text(encoding="utf-8")
    assert "<math" in algorithm and not re.search(
        r"\\[a-z]{2}|\$", algorithm.partition("<article")[2].partition("</article")[0]
    )
    assert "restoration" in Path("build/site/search/search_index.json").read_text(encoding="utf-8")
    Path("docs/limits.md").write_text("# Limits\n\n[Nothing](statuses.md#nothing)")
    done = run(sys.executable, "-m", "mkdocs", "build")
    assert done.returncode and "#nothing" in done.stderr


@pytest.mark.parametrize("package", [alrel, alrel.cyipopt, pyomo_alrel], ids=lambda package: package.__name__)
def test_the_public_names_are_listed(package):
    row = re.search(rf"^\| `{package.__name__}` \|(.*)", (ROOT / "docs/python.md").read_text("utf-8"), re.MULTILINE)[1]
    assert all(f"`{name}`" in row and getattr(package, name) for name in package.__all__)

"""Programs written against the last release keep working, and what any release has stored still opens."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import alrel
from alrel_compare.main import main
from models import hock_schittkowski
from tests.promises.surface import surface
from tests.support import write

HERE = Path(__file__).parent
LAST_RELEASE = json.loads((HERE / "surface.json").read_text())
# Taken out on purpose since then, each with an upgrade step in CHANGELOG.md. A release empties this set.
REMOVED = set()


@pytest.fixture(scope="module")
def now():
    return surface()


def promised(part):
    return {name: each for name, each in LAST_RELEASE[part].items() if name not in REMOVED}.items()


def test_only_the_listed_names_are_gone(now):
    assert {name for part, names in LAST_RELEASE.items() for name in names if name not in now[part]} == REMOVED


def test_calls_keep_their_meaning(now):
    for name, old in promised("signatures"):
        new = now["signatures"][name]
        old_order, new_order = ([each for each in side if "POSITIONAL" in each[1]] for side in (old, new))
        assert new_order[: len(old_order)] == old_order, name
        assert all(each in new for each in old), name
        assert all(default != "required" or "VAR" in kind for _, kind, default in (e for e in new if e not in old)), (
            name
        )


def test_records_statuses_and_flags_remain(now):
    for part in ("fields", "flags"):
        for name, old in promised(part):
            assert set(old) <= set(now[part][name]), name
    assert promised("statuses") <= now["statuses"].items()
    assert issubclass(alrel.AlrelError, ValueError)
    assert issubclass(alrel.ModelError, alrel.AlrelError) and issubclass(alrel.OptionError, alrel.AlrelError)


def test_options_take_what_they_took(now):
    for name, old in promised("options"):
        new = now["options"][name]
        assert new["kind"] == old["kind"] and set(old["choices"]) <= set(new["choices"]), name
        assert old["choices"] or conditions(new) <= conditions(old), name  # a limit may be dropped


def conditions(option):
    return set(option["allowed"].split(" and "))


def stored_rows(path):
    if path.suffix == ".json":
        return json.loads(path.read_text(encoding="utf-8"))["rows"]
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("sample", sorted(HERE.glob("format_*/rows.*")), ids=lambda path: str(path.relative_to(HERE)))
def test_resume_keeps_every_stored_row(sample):
    """The models behind the stored names are now unreadable, so a row that was run again would differ."""
    name = sample.name
    shutil.copy(sample, name)
    old = stored_rows(sample)
    Path("set").mkdir()
    for row in old:
        Path("set", row["model"].lstrip("'") + ".nl").write_text("")
    write(hock_schittkowski.hs007(), "set/new.nl")
    assert main(["set", "--ipopt", "none", "--also", "max_iter=1", "-o", name, "--resume"]) == 0
    new = stored_rows(Path(name))
    assert len(new) == len(old) + 2 and all(any(row.items() <= each.items() for each in new) for row in old)

"""Programs written against a release keep working, and what it stored still opens."""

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

releases = pytest.mark.parametrize(
    "release", sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json")), ids=lambda path: path.name
)


@pytest.fixture(scope="module")
def now():
    return surface()


def promised(release, part):
    return json.loads((release / "surface.json").read_text())[part].items()


@releases
def test_calls_keep_their_meaning(release, now):
    for name, old in promised(release, "signatures"):
        new = now["signatures"][name]
        old_order, new_order = ([each for each in side if "POSITIONAL" in each[1]] for side in (old, new))
        assert new_order[: len(old_order)] == old_order, name
        assert all(each in new for each in old), name
        assert all(default != "required" or "VAR" in kind for _, kind, default in (e for e in new if e not in old)), (
            name
        )


@releases
def test_records_statuses_and_flags_remain(release, now):
    for part in ("fields", "flags"):
        for name, old in promised(release, part):
            assert set(old) <= set(now[part][name]), name
    assert promised(release, "statuses") <= now["statuses"].items()
    assert issubclass(alrel.AlrelError, ValueError)
    assert issubclass(alrel.ModelError, alrel.AlrelError) and issubclass(alrel.OptionError, alrel.AlrelError)


@releases
def test_options_take_what_they_took(release, now):
    for name, old in promised(release, "options"):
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


@releases
@pytest.mark.parametrize("name", ["rows.json", "rows.csv"])
def test_resume_keeps_every_stored_row(release, name):
    """The models behind the stored names are now unreadable, so a row that was run again would differ."""
    shutil.copy(release / name, name)
    old = stored_rows(release / name)
    Path("set").mkdir()
    for row in old:
        Path("set", row["model"].lstrip("'") + ".nl").write_text("")
    write(hock_schittkowski.hs007(), "set/new.nl")
    assert main(["set", "--ipopt", "none", "--also", "max_iter=1", "-o", name, "--resume"]) == 0
    new = stored_rows(Path(name))
    assert len(new) == len(old) + 2 and all(any(row.items() <= each.items() for each in new) for row in old)

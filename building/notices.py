"""Writes the licences of the code that the compiled module takes in. CMake runs it: notices.py NANOBIND_FOLDER FILE."""

import sys
from importlib.metadata import distributions
from pathlib import Path


def notices(nanobind: Path) -> str:
    package = next(iter(distributions(name="nanobind", path=[str(nanobind.parent)])))
    own = next(path.read_text("utf-8") for path in package.files or () if path.name == "LICENSE")
    header = (nanobind / "ext/robin_map/include/tsl/robin_map.h").read_text("utf-8")  # its only copy in the package
    comment = header.partition("/**")[2].partition("*/")[0]
    theirs = "\n".join(line.removeprefix(" *").strip() for line in comment.splitlines()).strip()
    return f"alrel's compiled module contains nanobind:\n\n{own}\nand, through it, robin-map:\n\n{theirs}\n"


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(notices(Path(sys.argv[1]).resolve()), "utf-8")

"""Every form of a good .nl file gives the same model, and a bad one gets an error that says where and why."""

import gzip
import random
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import alrel
from alrel.model.nl.problem import NlProblem
from models.hock_schittkowski import hs071
from tests.nl_writer import nl_file
from tests.support import model_of, var, write

MODEL = {
    "objective": (54, (5, (1, "v0", 2), 2), (5, "v2", 2), (64, -1, 0, 1, "v1"), (5, (1, "v1", 3), 2)),
    "rows": [(1, 4, (2, "v0", "v1"))],
    "defined": [(1, "v1", "v0")],
    "start": [0.5, 0.25],
}


@pytest.mark.parametrize("byte_order", "<>")
@pytest.mark.parametrize("form", "bzh")
def test_binary_forms(form, byte_order):
    binary = alrel.solve(NlProblem(nl_file(**MODEL, form=form, byte_order=byte_order)))
    assert binary.success and binary.history == alrel.solve(NlProblem(nl_file(**MODEL))).history


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: (text + "# the end").encode(),
        lambda text: (text + "\n\n").encode(),
        lambda text: text.replace("\n", "  \t# café\n").encode(),
        lambda text: gzip.compress(text.encode()),
    ],
    ids=["crlf", "cr", "bom", "utf-16", "last comment", "blank lines", "comments", "gzip"],
)
def test_files_as_people_save_them(save):
    clean = write(hs071())
    Path("é 1.nl").write_bytes(save(clean.read_text()))
    assert alrel.solve("é 1.nl").history == alrel.solve(clean).history


def test_names_as_people_save_them():
    path = write(hs071())
    Path("model.col").write_bytes("a\r\né['x y']\r\nc\r\nd".encode("utf-8-sig"))
    assert alrel.NlNLP(path).primals_names() == ["a", "é['x y']", "c", "d"]
    assert alrel.NlNLP(path).constraint_names() == ["rows[1]", "rows[2]"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"g3", b"x3", r"line 1\b.*not an \.nl file"),
        (b"o54", b"o99", r"line \d+.*o99 is not supported"),
        (b"v1\n", b"v7\n", r"line 13\b.*variable"),
        (b"n4.0", b"nfour", r"line \d+.*number"),
        (b" 2 1 1 0 0", b" 2000000000 1 1 0 0", "variables"),
        (b" 2 1 1 0 0", b" 2 100000000 1 0 0", "more than this file can hold"),
        (b" 2 1 1 0 0", b" 2 1 1 0 0 1", "logical constraints"),
    ],
)
def test_errors_name_the_place_and_the_cause(old, new, cause):
    Path("bad.nl").write_bytes(nl_file(**MODEL).replace(old, new, 1))
    with pytest.raises(alrel.ModelError, match=rf"^bad\.nl: .*{cause}.*$"):
        alrel.solve("bad.nl")


@pytest.mark.parametrize("form", "gbzh")
def test_every_truncation_is_refused(form):
    content = nl_file(**MODEL, form=form)
    for length in range(len(content)):
        with pytest.raises(alrel.ModelError, match="line|byte"):
            NlProblem(content[:length])


def test_a_last_line_without_its_break_is_named():
    Path("saved.nl").write_text(write(hs071()).read_text().rstrip())
    with pytest.raises(alrel.ModelError, match="cut short.*add a line break"):
        alrel.solve("saved.nl")


def contents_of(path):
    nlp = alrel.NlNLP(path)
    nlp.set_primals(nlp.init_primals() + 0.25)
    parts = nlp.init_primals(), nlp.primals_lb(), nlp.primals_ub(), nlp.constraints_lb(), nlp.constraints_ub()
    return np.r_[*parts, nlp.evaluate_objective(), nlp.evaluate_constraints()].tolist()


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
    ],
    ids=["plain", "crlf", "utf-16", "gzip"],
)
@pytest.mark.parametrize(
    "parts",
    [
        (lambda x, y: x**2 - 250.5 * y, lambda x, y: x * y <= 12),
        (None, lambda x, y: x**2 + 125 * y <= 12),
    ],
    ids=["gradient last", "Jacobian last"],
)
def test_no_cut_of_pyomos_file_gives_another_model(parts, save):
    whole = write(model_of(*parts, x=var(1.25, -10, 125), y=var(2.75, None, 375)))
    content, expected = save(whole.read_text()), contents_of(whole)
    for length in range(len(content)):
        Path("cut.nl").write_bytes(content[:length])
        with suppress(alrel.ModelError):
            assert contents_of("cut.nl") == expected, length


def test_several_objectives_need_a_choice():
    model = model_of(lambda x: (x - 1) ** 2, x=var(0))
    model.second = pyo.Objective(expr=(model.x - 5) ** 2)
    path = write(model)
    for read in (alrel.solve, alrel.sensitivities, alrel.NlNLP):
        with pytest.raises(alrel.ModelError, match="2 objectives.*objno"):
            read(path)
    assert [alrel.solve(alrel.NlNLP(path, objno)).x[0] for objno in (1, 2)] == pytest.approx([1, 5])
    assert alrel.solve(path, objno=2).x == pytest.approx([5])
    assert alrel.multistart(path, 2, objno=2, workers=1)[0].x == pytest.approx([5])
    with pytest.raises(alrel.OptionError, match="needs the file's path"):
        alrel.solve(alrel.NlNLP(path, 1), objno=2)
    for objno in (-1, 3):
        with pytest.raises(alrel.ModelError, match=f"no objective number {objno}"):
            alrel.NlNLP(path, objno)


@pytest.mark.parametrize("form", "gb")
def test_a_mutated_file_is_refused_or_evaluated(form):
    generator, clean, refusals = random.Random(0), nl_file(**MODEL, form=form), 0
    for _ in range(3000):
        content = bytearray(clean)
        for _ in range(generator.randint(1, 3)):
            at = generator.randrange(len(content))
            content[at : at + generator.randrange(3)] = generator.choices(b"0123456789-.e \nonvCOVJ\x00\xff", k=1)
        try:
            problem = NlProblem(bytes(content))
        except alrel.ModelError as error:
            assert re.fullmatch(r"the model: (line|byte) \d+.*", str(error))
            refusals += 1
            continue
        x, weights = problem.start, np.ones(len(problem.constraint_lower))
        assert len(problem.derivatives(x)[1]) == len(problem.jacobian_pattern[0])
        assert len(problem.hessian(x, 1.0, weights)) == len(problem.hessian_pattern()[0])
    assert 0 < refusals < 3000


def test_a_missing_file():
    with pytest.raises(alrel.ModelError, match="cannot read absent.nl"):
        alrel.solve("absent.nl")

"""A Result in a notebook, and the progress of a batch."""

import io
import sys
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest

import alrel
import pyomo_alrel
from models.hock_schittkowski import hs071
from tests.support import model_of, solved, var

NAME = "<script>$a$ & b"


def parsed(html):
    found, parser = SimpleNamespace(tags=set(), texts=[]), HTMLParser()
    parser.handle_starttag, parser.handle_data = (lambda tag, _: found.tags.add(tag)), found.texts.append
    parser.feed(html)
    return found


def conflicting():
    model = model_of(None, **{"<i>": var(0, 0, 1)})
    model.add_component(NAME, pyo.Constraint(expr=model.component("<i>") >= 2))
    return model


def test_a_table_has_the_conflict_with_names_as_text():
    shown = parsed(solved(conflicting())._repr_html_())
    assert "INFEASIBLE" in shown.texts and not shown.tags & {"script", "i"}
    assert any(NAME in text for text in shown.texts) and any("<i>" in text for text in shown.texts)


def test_a_table_stays_short_and_takes_an_error():
    with ThreadPoolExecutor(1) as pool:
        wide = alrel.Functions(lambda x: x @ x, [1] * 60, gradient=lambda x: 2 * x)
        good, bad = alrel.solve_many([wide, "<absent>.nl"], executor=pool)
    assert "and 55 more" in good._repr_html_() and len(good._repr_html_()) < 1500
    assert any("<absent>.nl" in text for text in parsed(bad._repr_html_()).texts)


@pytest.mark.parametrize("build", [hs071, conflicting, lambda: model_of(None, lambda x: x >= 0, x=var(1, 1, 1))])
def test_a_plot_draws_the_history(build):
    matplotlib = pytest.importorskip("matplotlib")
    matplotlib.use("Agg")
    result = solved(build())
    figure = result.plot()
    figure.savefig(io.BytesIO())
    assert list(figure.axes[0].lines[0].get_ydata()) == [line.objective for line in result.history]
    matplotlib.pyplot.close(figure)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "progress", "is_shown"),
    [(Terminal, None, True), (Terminal, False, False), (io.StringIO, None, False), (io.StringIO, True, True)],
)
def test_progress_shows_on_a_terminal_and_not_in_a_pipe(stream, progress, is_shown, monkeypatch, capsys):
    monkeypatch.setattr(sys, "stderr", stream())
    pyomo_alrel.solve_many([hs071, conflicting], progress=progress, workers=1)
    printed = sys.stderr.getvalue()
    assert ("2/2 done, 1 without a solution" in printed and printed.count("\n") == 1) if is_shown else not printed
    assert not capsys.readouterr().out


def test_progress_shows_in_a_notebook(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=1)))
    pyomo_alrel.multistart(hs071, 3, workers=1)
    printed = capsys.readouterr().err
    assert "3/3 done" in printed and printed.count("\n") == 1


class FailingTerminal(Terminal):
    def __init__(self, good_writes):
        super().__init__()
        self.good_writes = good_writes

    def write(self, text):
        self.good_writes -= 1
        if self.good_writes < 0:
            raise BrokenPipeError
        return super().write(text)


@pytest.mark.parametrize("stream", [None, FailingTerminal(0), FailingTerminal(1)])
def test_a_stream_that_fails_does_not_end_a_batch(stream, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    with ThreadPoolExecutor(1) as pool:
        assert all(each.success for each in pyomo_alrel.multistart(hs071, 2, executor=pool, progress=True))

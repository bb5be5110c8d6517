"""Needs PyNumero's ASL library on the library path, and the CUTE models in $ALREL_CUTE."""

import gzip
import os
from pathlib import Path

import numpy as np
import pytest
from pyomo.contrib.pynumero.asl import AmplInterface

import alrel
from tests.support import ROOT

pytestmark = pytest.mark.slow

FOLDER = Path(os.environ.get("ALREL_CUTE", ROOT.parent / "shared/problems/cute"))


def evaluations(nlp, x, duals):
    nlp.set_primals(x)
    nlp.set_duals(duals)
    nlp.set_obj_factor(0.7)
    rows, lower, upper = nlp.evaluate_constraints(), nlp.constraints_lb(), nlp.constraints_ub()
    return (
        np.array([nlp.evaluate_objective()]),
        rows - np.where(lower == upper, lower, 0),  # AslNLP moves an equality's right-hand side into its body
        nlp.evaluate_grad_objective(),
        nlp.evaluate_jacobian().tocsr(),
        nlp.evaluate_hessian_lag().tocsr(),
    )


@pytest.mark.skipif(not AmplInterface.available(), reason="libpynumero_ASL is not installed")
@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.nl.gz")), ids=lambda path: path.name)
def test_values_and_derivatives(path):
    from pyomo.contrib.pynumero.interfaces.ampl_nlp import AslNLP

    Path("model.nl").write_bytes(gzip.decompress(path.read_bytes()))
    ours, theirs, random = alrel.NlNLP(path), AslNLP("model.nl"), np.random.default_rng(0)
    for getter in ("primals_lb", "primals_ub", "init_primals"):
        assert np.array_equal(getattr(ours, getter)(), getattr(theirs, getter)())
    lower, upper = ours.primals_lb(), ours.primals_ub()
    room = np.minimum(0.01, (upper - lower) / 4)
    x = np.clip(ours.init_primals(), lower + room, upper - room) + room * random.uniform(-0.5, 0.5, len(room))
    duals = random.normal(size=ours.n_constraints())
    all_found, all_expected = evaluations(ours, x, duals), evaluations(theirs, x, duals)
    # A file may leave entries out of its Jacobian's pattern. The ASL drops those; its differences still show them.
    declared = set(zip(*theirs.evaluate_jacobian().coords))
    for i, j in set(zip(*all_found[3].nonzero())) - declared:
        above, below = (evaluations(theirs, x + step * (np.arange(len(x)) == j), duals)[1] for step in (1e-5, -1e-5))
        assert all_found[3][i, j] == pytest.approx((above[i] - below[i]) / 2e-5, rel=1e-3)
        all_found[3][i, j] = 0
    for found, expected in zip(all_found, all_expected, strict=True):
        if 0 not in expected.shape:
            assert abs(found - expected).max() <= 1e-9 * max(1, abs(expected).max())

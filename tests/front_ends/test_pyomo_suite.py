"""Pyomo's own solver tests, with alrel in Ipopt's place."""

from unittest.mock import patch

import pytest

import pyomo_alrel
from pyomo_alrel.solvers.modern import Alrel

pytestmark = pytest.mark.slow

# The suite makes a case for each solver as it is imported.
with patch("pyomo.contrib.solver.solvers.ipopt.Ipopt", Alrel):
    from pyomo.contrib.solver.tests.solvers.test_solvers import (
        TestDualSignConvention,
        TestLegacySolverInterface,
        TestSolvers,
    )

for cases in (TestDualSignConvention, TestLegacySolverInterface, TestSolvers):
    for name in [name for name in vars(cases) if name.startswith("test") and "ipopt" not in name]:
        delattr(cases, name)
del cases


@pytest.fixture(autouse=True)
def ipopt_is_alrel():
    with pyomo_alrel.as_ipopt():
        yield

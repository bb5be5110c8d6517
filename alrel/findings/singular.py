"""Names the parts of a square system that make its Jacobian singular."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_bipartite_matching
from scipy.sparse.linalg import splu

from alrel.findings.diagnosis import largest_first
from alrel.reformulation.chain import Chain
from alrel.runtime.arrays import Indices
from alrel.scaling.scaled import Point, ScaledProblem
from alrel.views.names import first_named

SINGULAR = 1e-7  # a singular value of the equilibrated Jacobian
VISIBLE = 1e-3  # of a null vector's largest entry


class Part(NamedTuple):
    """Indices into the equations and the free variables."""

    constraints: Indices
    variables: Indices


def describe_singularity(problem: ScaledProblem, point: Point) -> str:
    """Empty unless there are as many equations as variables, and they are singular at the point."""
    equations = np.flatnonzero(~problem.is_inequality)
    if len(equations) != problem.n:
        return ""
    matrix = sparse.csr_matrix((point.jacobian, problem.layout.jacobian_pattern), (problem.m, problem.n))[equations]
    matrix.eliminate_zeros()
    over, under = _unmatched_part(matrix), Part(*_unmatched_part(matrix.T.tocsr())[::-1])
    kind = "by their structure"
    if not len(over.constraints):
        if (parts := _dependent_parts(matrix)) is None:
            return ""
        (over, under), kind = parts, "at this point"
    chain = Chain(problem.original)

    def constraints(part: Part) -> str:
        indices = chain.model_constraints(problem.layout.constraints[equations[part.constraints]])
        return first_named(indices, chain.model.constraint_name) or "(none)"

    def variables(part: Part) -> str:
        indices = chain.model_variables(problem.layout.variables[part.variables])
        return first_named(indices, chain.model.variable_name) or "(none)"

    return (
        f"The equations are singular {kind}.\n"
        f"  Over-determined: the constraints {constraints(over)}, in the variables {variables(over)}\n"
        f"  Under-determined: the variables {variables(under)}, in the constraints {constraints(under)}"
    )


def _unmatched_part(matrix: sparse.csr_matrix) -> Part:
    """Dulmage and Mendelsohn's: the rows that a largest matching leaves out, and all that alternating paths reach."""
    n = matrix.shape[0]
    row_of_column = maximum_bipartite_matching(matrix, perm_type="row")
    unmatched = np.setdiff1d(np.arange(n), row_of_column)
    entries = matrix.tocoo()
    is_matched = row_of_column[entries.col] >= 0
    tails = np.r_[entries.row[is_matched], [n] * len(unmatched)]
    heads = np.r_[row_of_column[entries.col[is_matched]], unmatched]
    graph = sparse.csr_matrix((np.ones(len(tails)), (tails.astype(int), heads)), (n + 1, n + 1))
    rows = breadth_first_order(graph, n, return_predecessors=False)[1:]
    return Part(rows, np.unique(matrix[rows].indices))


def _dependent_parts(matrix: sparse.csr_matrix) -> tuple[Part, Part] | None:
    """From a left and a right null vector, found together by inverse iteration."""
    n = matrix.shape[0]
    for _ in range(5):
        magnitudes = abs(matrix)
        rows, columns = (magnitudes.max(axis).toarray().ravel() ** -0.5 for axis in (1, 0))
        matrix = sparse.diags(rows) @ matrix @ sparse.diags(columns)
    shift = SINGULAR / 100 * sparse.identity(n)
    factors = splu(sparse.bmat([[shift, matrix.T], [matrix, -shift]], "csc"))
    vector = np.random.default_rng(0).normal(size=2 * n)
    for _ in range(4):
        vector = factors.solve(vector)
        vector /= abs(vector).max()
    right, left = (part / abs(part).max() for part in (vector[:n], vector[n:]))
    if np.linalg.norm(matrix @ right) > SINGULAR * np.linalg.norm(right):
        return None
    rows, variables = (np.array(largest_first(each, VISIBLE)) for each in (left, right))
    matrix = matrix.tocsr()
    return Part(rows, np.unique(matrix[rows].indices)), Part(np.unique(matrix[:, variables].nonzero()[0]), variables)

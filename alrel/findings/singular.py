"""Names the parts of a square system that make its Jacobian singular."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_bipartite_matching
from scipy.sparse.linalg import splu

from alrel.findings.diagnosis import MOST_RECORDED, largest_first
from alrel.reformulation.chain import Chain
from alrel.result import Finding
from alrel.runtime.arrays import Indices
from alrel.scaling.scaled import Point, ScaledProblem
from alrel.views.names import first_named

SINGULAR = 1e-7  # a singular value of the equilibrated Jacobian
VISIBLE = 1e-3  # of a null vector's largest entry


class Part(NamedTuple):
    """Holds indices into the equations and into the free variables."""

    constraints: Indices
    variables: Indices


def singular_finding(problem: ScaledProblem, point: Point) -> Finding | None:
    """Names the over- and under-determined parts of a square system that is singular at the point.

    For any other problem, it returns None.
    """
    equations = np.flatnonzero(~problem.is_inequality)
    if len(equations) != problem.n:
        return None
    matrix = sparse.csr_matrix((point.jacobian, problem.layout.jacobian_pattern), (problem.m, problem.n))[equations]
    matrix.eliminate_zeros()
    over = _unmatched_part(matrix)
    transposed = _unmatched_part(matrix.T.tocsr())
    under = Part(constraints=transposed.variables, variables=transposed.constraints)
    kind = "by their structure"
    if not len(over.constraints):
        parts = _dependent_parts(matrix)
        if parts is None:
            return None
        over, under = parts
        kind = "at this point"
    chain = Chain(problem.original)

    def constraints(part: Part) -> list[str]:
        indices = chain.model_constraints(problem.layout.constraints[equations[part.constraints]])
        return list(map(chain.model.constraint_name, indices))

    def variables(part: Part) -> list[str]:
        return list(map(chain.model.variable_name, chain.model_variables(problem.layout.variables[part.variables])))

    def listed(names: list[str]) -> str:
        return first_named(names, str) or "(none)"

    text = (
        f"The equations are singular {kind}.\n"
        f"  Over-determined: the constraints {listed(constraints(over))}, in the variables {listed(variables(over))}\n"
        f"  Under-determined: the variables {listed(variables(under))}, in the constraints {listed(constraints(under))}"
    )
    too_many, too_few = constraints(over)[: MOST_RECORDED // 2], variables(under)[: MOST_RECORDED // 2]
    return Finding("singular", too_many + too_few, [1.0] * len(too_many) + [-1.0] * len(too_few), text)


def _unmatched_part(matrix: sparse.csr_matrix) -> Part:
    """Returns Dulmage and Mendelsohn's over-determined part.

    It has the rows that a largest matching leaves out, and all that alternating paths reach from them.
    """
    n = matrix.shape[0]
    row_of_column = maximum_bipartite_matching(matrix, perm_type="row")
    unmatched = np.setdiff1d(np.arange(n), row_of_column)
    entries = matrix.tocoo()
    is_matched = row_of_column[entries.col] >= 0
    # The extra node n leads to every unmatched row.
    tails = np.r_[entries.row[is_matched], [n] * len(unmatched)]
    heads = np.r_[row_of_column[entries.col[is_matched]], unmatched]
    graph = sparse.csr_matrix((np.ones(len(tails)), (tails.astype(int), heads)), (n + 1, n + 1))
    rows = breadth_first_order(graph, n, return_predecessors=False)[1:]
    return Part(rows, np.unique(matrix[rows].indices))


def _dependent_parts(matrix: sparse.csr_matrix) -> tuple[Part, Part] | None:
    """Returns the over- and the under-determined part, or None if the matrix is regular.

    They are read off a left and a right null vector, which inverse iteration finds together.
    """
    n = matrix.shape[0]
    matrix = _equilibrated(matrix)
    shift = SINGULAR / 100 * sparse.identity(n)
    factors = splu(sparse.bmat([[shift, matrix.T], [matrix, -shift]], "csc"))
    vector = np.random.default_rng(0).normal(size=2 * n)
    for _ in range(4):
        vector = factors.solve(vector)
        vector /= abs(vector).max()
    right = vector[:n] / abs(vector[:n]).max()
    left = vector[n:] / abs(vector[n:]).max()
    if np.linalg.norm(matrix @ right) > SINGULAR * np.linalg.norm(right):
        return None
    rows = np.array(largest_first(left, VISIBLE))
    columns = np.array(largest_first(right, VISIBLE))
    matrix = matrix.tocsr()
    over = Part(rows, np.unique(matrix[rows].indices))
    under = Part(np.unique(matrix[:, columns].nonzero()[0]), columns)
    return over, under


def _equilibrated(matrix: sparse.csr_matrix) -> sparse.csr_matrix:
    for _ in range(5):
        magnitudes = abs(matrix)
        row_scales = magnitudes.max(axis=1).toarray().ravel() ** -0.5
        column_scales = magnitudes.max(axis=0).toarray().ravel() ** -0.5
        matrix = sparse.diags(row_scales) @ matrix @ sparse.diags(column_scales)
    return matrix

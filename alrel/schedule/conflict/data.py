"""Finds one datum whose change alone makes an infeasible model feasible, and the least such change."""

import math

import numpy as np

from alrel.findings.indices import component_of
from alrel.findings.typos import Typo, Typos
from alrel.model.bounds import LOWER, OUTWARD, UPPER, bounds_of
from alrel.model.data import WithData
from alrel.options import Settings
from alrel.reformulation.chain import Chain
from alrel.reformulation.elastic import Elastic
from alrel.result import Change, Repair
from alrel.runtime.arrays import Indices, Mask, Vector, clip
from alrel.schedule.conflict.certificates import Certificates
from alrel.schedule.conflict.margins import margin_of
from alrel.schedule.context import Plan
from alrel.schedule.smooth_form import smooth_form


class DataSettings(Settings):
    """A saving is the share of the conflict that a change of 100% would remove, by the certificate."""

    specification: float = 100  # times its saving: a datum in a bound or an inequality goes before a literal bound
    coefficient: float = 10  # the same for one that only stands within equations, which are mostly laws
    state: float = 0.2  # and for the first value of a trajectory, which is measured
    zero_share: float = 1 / 30  # of a unit, the change of 100% for a zero
    noise: float = 1e-6  # of its terms, a slope that has cancelled
    most_trials: int = 3
    most_suspects: int = 200  # that are compared with their siblings
    unit: float = 3.0  # of a move, in those that would just answer the certificate
    left_over: float = 1e-7  # of that unit, what the barrier leaves of a move that is not needed


class DataSearch:
    def __init__(self, certificates: Certificates, data: WithData) -> None:
        own = certificates.variants
        self.data = data
        self.journal = certificates.journal
        self.settings = DataSettings.of(certificates.options)
        self.found: list[Repair] = []
        self.typo: Typo | None = None  # that the first repair mends
        self.values = data.problem.start
        self.model_x = own.chain.of_variables(certificates.found[0].x)
        self.x = self._joined(self.model_x, clip(self.values, data.problem.lower, data.problem.upper))
        self._own = own
        self._trials = 0

        multipliers = certificates.multipliers()[:, own.chain.bounds]
        self.slopes = self._slopes(self.x, self._duals(multipliers))
        self.scales = np.where(self.values, abs(self.values), np.where(data.is_integer, 1.0, self.settings.zero_share))
        self.savings = abs(self.slopes) * self.scales
        bounds = bounds_of(own.chain.model)
        self.has_room = bool(multipliers[:, bounds[LOWER] < bounds[UPPER]].any())  # for a margin
        self.is_open = self.savings > 0  # each is tried once
        self.typos = self._suspects()

    def before_bounds(self, rival: float, wanted: int) -> Plan[None]:
        """Tries the data that are more plausible than a bound with the saving `rival`."""
        settings = self.settings
        weights = np.where(self._are_specifications(), settings.specification, settings.coefficient)
        promises = np.where(self.data.is_state, settings.state, weights) * self.savings
        promises[list(self.typos)] = np.inf
        yield from self._try_best(np.where(promises > rival, promises, 0.0), wanted)

    def other_data(self, settings: list[int]) -> Plan[bool]:
        """Tries any datum that is left, and tells whether there is a repair.

        `settings` are the model's equations that give a variable a value. One whose value is no datum goes first.
        """
        rows, columns = self.data.problem.jacobian_pattern
        if not np.isin(settings, self.data.owners[rows[self.data.is_in_bound[columns]]]).all():
            return False
        if self.found:  # then other repairs were asked for
            return False
        yield from self._try_best(self.savings, 1)
        return bool(self.found)

    def _try_best(self, promises: Vector, wanted: int) -> Plan[None]:
        while len(self.found) < wanted and self._trials < self.settings.most_trials * wanted:
            j = int(np.where(self.is_open, promises, 0.0).argmax())
            if not (self.is_open[j] and promises[j] > 0):
                return
            self._trials += 1
            self.is_open[j] = False
            yield from self._try(j)

    def _try(self, j: int) -> Plan[None]:
        name = self.data.problem.variable_name(j)
        self.journal.note(f"Trying whether another value of {name} will do.")
        side = UPPER if self.slopes[j] > 0 else LOWER
        problem = smooth_form(self.data.problem, self._own.options)
        chain = Chain(problem)
        variants = self._own.of(problem, chain.forward(self.x), chain.variables, self._typical())
        column = int(chain.variables[j])
        place = len(problem.constraint_lower) + column
        costs = np.full(bounds_of(problem).shape, np.inf)
        costs[side, place] = 1.0
        unit = min(self.scales[j], self.settings.unit / abs(self.slopes[j]))
        elastic = Elastic(problem, costs, np.full(costs.shape, unit), variants.start)
        (elastic.upper if side == UPPER else elastic.lower)[elastic.variables.own[column]] = self._limit(j, side)
        outcome = yield from variants.elastic(elastic)

        end = outcome.solution
        if end is None:
            self.is_open &= ~self._siblings_of(name)
            return
        x = end.x[elastic.variables.own]
        needed = float(OUTWARD[side, 0] * (x[column] - self.values[j]))
        if needed <= self.settings.left_over * unit:
            return
        change = self._change(j, side, needed)
        repair = self._repair(change, chain.of_variables(x), is_optimal=False)
        if not self.found or self.data.is_integer[j]:
            self.journal.note("Solving the repaired model, as a check.")
            moves = np.zeros(costs.shape)
            moves[side, place] = abs(change.move)
            x[column] = self.values[j] + change.move
            if solution := (yield from variants.relaxed(moves, x)).solution:
                repair = self._repair(change, chain.of_variables(solution.x), is_optimal=True)
            elif self.data.is_integer[j]:
                return
            else:  # only the value without its margin is known to do
                repair = repair._replace(changes=[change._replace(move=change.attainable - change.asked)])
        if not self.found:
            self.typo = self.typos.get(j)
        self.found.append(repair)

    def _change(self, j: int, side: int, needed: float) -> Change:
        value, outward = float(self.values[j]), float(OUTWARD[side, 0])
        if self.data.is_integer[j]:
            needed = advised = float(math.ceil(needed * (1 - self.settings.noise)))
        else:
            margin = float(margin_of(np.array(needed), value + outward * needed, is_alone=True))
            advised = min(needed + margin * self.has_room, abs(self._limit(j, side) - value))
        sides = ("lower", "upper")[side] if self.has_room else "both"
        name = self.data.problem.variable_name(j)
        return Change("datum", j, name, sides, value, value + outward * needed, outward * advised)

    def _repair(self, change: Change, x: Vector, is_optimal: bool) -> Repair:
        variables = self.data.variables
        own = self.model_x.copy()
        is_own = (variables >= 0) & ~self.data.is_datum
        own[variables[is_own]] = x[is_own]
        return Repair([change], own, float(self.data.problem.values(x)[0]), is_optimal)

    def _limit(self, j: int, side: int) -> float:
        """A datum keeps to its domain, and to its sign unless that looks mistyped."""
        value, limit = self.values[j], float(self.data.limits[side, j])
        may_cross = value == 0 or self.data.is_in_bound[j] or (j in self.typos and self.typos[j].meant * value < 0)
        return 0.0 if limit * value < 0 and not may_cross else limit

    def _joined(self, of_model: Vector, others: Vector) -> Vector:
        """Returns values for the variables here, which are the model's where it has them."""
        return np.where((self.data.variables >= 0) & ~self.data.is_datum, of_model[self.data.variables], others)

    def _typical(self) -> Vector:
        return self._joined(
            self._own.chain.of_variables(self._own.units), np.where(self.data.is_datum, self.scales, 1.0)
        )

    def _duals(self, multipliers: Vector) -> Vector:
        """Returns the certificate's weights of the constraints here, from the multipliers of the model's bounds."""
        problem, owners = self.data.problem, self.data.owners
        has_side = np.isfinite([problem.constraint_lower, problem.constraint_upper]) & (owners >= 0)
        return -(OUTWARD * multipliers[:, owners] * has_side).sum(axis=0)

    def _slopes(self, x: Vector, duals: Vector) -> Vector:
        """Returns the share of the conflict that a unit rise of each datum removes."""
        problem = self.data.problem
        rows, columns = problem.jacobian_pattern
        self._entries = np.nan_to_num(problem.derivatives(x)[1] * duals[rows], posinf=0.0, neginf=0.0)
        slopes, terms = (np.bincount(columns, each, len(x)) for each in (self._entries, abs(self._entries)))
        can_move = np.where(slopes > 0, self.data.limits[UPPER] > self.values, self.data.limits[LOWER] < self.values)
        return np.where(self.data.is_datum & can_move & (abs(slopes) > self.settings.noise * terms), slopes, 0.0)

    def _are_specifications(self) -> Mask:
        problem = self.data.problem
        rows, columns = problem.jacobian_pattern
        is_inequality = (problem.constraint_lower < problem.constraint_upper)[rows]
        of_inequalities = np.bincount(columns, self._entries * is_inequality, len(self.x))
        return self.data.is_in_bound | (abs(of_inequalities) > abs(self.slopes) / 2)

    def _siblings_of(self, name: str) -> Mask:
        """Where the most promising member of a component is not enough alone, nor is another."""
        candidates = np.flatnonzero(self.is_open)
        names = map(self.data.problem.variable_name, candidates.tolist())
        are_siblings = np.zeros(len(self.x), bool)
        are_siblings[candidates] = [component_of(each) == component_of(name) for each in names]
        return are_siblings

    def _suspects(self) -> dict[int, Typo]:
        problem = self.data.problem
        best: Indices = np.argsort(-self.savings, kind="stable")[: self.settings.most_suspects]
        visible = best[self.savings[best] > self.settings.noise * self.savings.max()]
        m = len(problem.constraint_lower)
        suspects = [(UPPER if self.slopes[j] > 0 else LOWER, m + j) for j in visible.tolist()]
        return {each.place - m: each for each in Typos(problem).among(suspects)}

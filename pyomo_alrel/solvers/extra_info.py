"""What Pyomo's new interface reads from Ipopt's log, under the same names."""

import math
from typing import Any

from pyomo.common.config import ADVANCED_OPTION, ConfigValue

from alrel.result import Iteration, Residuals, Result


def add_extra_info(info: Any, result: Result, scaled: tuple[float, Residuals] | None) -> None:
    info.add("iteration_log", ConfigValue(visibility=ADVANCED_OPTION))
    firsts = {line.number: line for line in reversed(result.history)}  # another attempt's start repeats a number
    info.iteration_log = [_record(firsts[number]) for number in sorted(firsts)]
    info.update(_errors(result.objective, result.residuals))
    info.final_scaled_results = _errors(*(scaled or (result.objective, result.residuals)))


def _errors(objective: float, residuals: Residuals) -> dict[str, float]:
    return {
        "incumbent_objective": objective, "dual_infeasibility": residuals.dual,
        "constraint_violation": residuals.primal, "variable_bound_violation": 0.0,
        "complementarity_error": residuals.complementarity, "overall_nlp_error": max(residuals),
    }  # fmt: skip


def _record(line: Iteration) -> dict[str, Any]:
    barrier, regularization = (math.log10(each) if each > 0 else None for each in (line.barrier, line.regularization))
    return {
        "iter": line.number, "objective": line.objective, "inf_pr": line.primal_infeasibility,
        "inf_du": line.dual_infeasibility, "lg_mu": barrier, "d_norm": line.step_norm, "lg_rg": regularization,
        "alpha_du": line.step_length, "alpha_pr": line.step_length, "ls": line.trials, "restoration": line.restoration,
        "step_acceptance": None,
    }  # fmt: skip

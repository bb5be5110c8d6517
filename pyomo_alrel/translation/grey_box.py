"""Models with an ExternalGreyBoxBlock, through PyNumero's composite NLP but without its compiled library."""

from typing import Any

import numpy as np
from pyomo.core import Objective, maximize

from alrel.model.nl.nlp import NlNLP
from alrel.model.nl.problem import NlProblem
from alrel.model.pynumero import NlpProblem
from pyomo_alrel.compat.private import grey_box_nlp
from pyomo_alrel.translation.survey import Survey
from pyomo_alrel.translation.translated import Translation
from pyomo_alrel.translation.written import write_and_read


class _AlgebraicPart(NlNLP):
    def _defined(self, values: Any, what: str) -> Any:
        """The composite evaluates itself at the start, whether or not it is defined there."""
        return values


def translate_with_grey_boxes(survey: Survey, config: Any) -> Translation:
    model = survey.model
    algebraic: list[Translation] = []

    def algebraic_part(block: Any) -> NlNLP:
        algebraic.append(write_and_read(Survey(block), config({"linear_presolve": False})))
        problem = algebraic[0].problem
        assert isinstance(problem, NlProblem)
        problem.variable_names, problem.constraint_names = list(problem.variable_names), list(problem.constraint_names)
        return _AlgebraicPart(problem)

    before = set(model.component_map(Objective))
    try:
        nlp, variables, constraints = grey_box_nlp(model, algebraic_part)
    finally:
        for name in set(model.component_map(Objective)) - before:  # it leaves its dummy objective behind
            model.del_component(name)

    objective = next(model.component_data_objects(Objective, active=True), None)
    problem = NlpProblem(nlp, maximize=objective is not None and objective.sense == maximize)
    integers = {algebraic[0].problem.variable_name(j) for j in algebraic[0].problem.integer_variables}
    problem.integer_variables = np.flatnonzero([name in integers for name in problem.variable_names])
    return Translation(problem, variables, constraints, objective)

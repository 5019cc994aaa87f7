"""Listing the objective and the active constraints of a model, with their meaning made explicit.

In: a Pyomo model, which is not changed. Out: its `ModelContents`, in which worst-case terms are expanded and the
declarations of `robustify` are applied. Both the translation and `sip.sample` start from this.
"""

from __future__ import annotations

from typing import Any

from pyomo.core import Constraint, Objective

from pyomo_sip.errors import SIPModelError
from pyomo_sip.modeling.compiler.disjunct_sets import check_sets_in_disjuncts
from pyomo_sip.modeling.compiler.objective_sense import for_present_sense
from pyomo_sip.modeling.compiler.unsupported import check_constraint
from pyomo_sip.modeling.compiler.worst_case_terms import WorstCaseTerms
from pyomo_sip.modeling.components import own_indexes
from pyomo_sip.modeling.robust.declaration import Guard
from pyomo_sip.modeling.robust.substitution import made_robust
from pyomo_sip.modeling.statements import ModelContents, Statement
from pyomo_sip.modeling.validation import naming


def sole_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(Objective, active=True))
    if not objectives:
        raise SIPModelError(
            f"The model '{model.name}' has no active objective. Add one; Objective(expr=0) finds a feasible point."
        )
    if len(objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives[:5])
        raise SIPModelError(f"The model has {len(objectives)} active objectives ({names}). Deactivate all but one.")
    return objectives[0]


def read(model: Any, objective: Any = None, relax_bounds: float = 0.0) -> ModelContents:
    """The active constraints, and `objective` if one is given. The model is not changed."""
    check_sets_in_disjuncts(model)
    terms, goal, constraints = WorstCaseTerms(model), None, []
    if objective is not None:
        with naming(objective):
            if objective.expr is None:
                raise SIPModelError("it has no expression. Give it one.")
            expression = terms.expanded(for_present_sense(objective), objective)
            goal = Statement(objective, objective.name, expression, own_indexes(objective))
    for data in model.component_data_objects(Constraint, active=True):
        if not isinstance(data, Guard):
            with naming(data):
                check_constraint(data)
                constraints.append(Statement(data, data.name, terms.expanded(data.expr), own_indexes(data)))
    contents = made_robust(model, ModelContents(goal, constraints, relaxation=relax_bounds))
    terms.check(contents)
    return contents

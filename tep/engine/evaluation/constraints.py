"""Which plans are allowed at all. Every search and the final check ask here."""

from collections.abc import Iterator

import numpy as np

from tep.arrays import Floats, Ints
from tep.engine.evaluation.operation import OperationCache
from tep.engine.evaluation.plans import NeedsPowerFlow, Plans, name_of_function, values_of
from tep.engine.evaluation.violations import Violation
from tep.models.planning import Planning

_ROUNDING = 1e-9  # a constraint that is no further above zero is met


def breaches(planning: Planning, standing: Ints, operation: OperationCache | None) -> Floats:
    """By plan, how far it breaks each linear rule and then each of the user's constraints; zero where it meets one.

    `standing` holds the new circuits by plan, stage and corridor. Without an `operation`, a constraint that reads a
    figure of operation counts as met.
    """
    rules = len(planning.linear_rules.rules)
    found = np.zeros((len(standing), rules + len(planning.constraints)))
    if not len(standing):
        return found
    if rules:
        found[:, :rules] = planning.linear_rules.excess(standing)
    plans = Plans(planning, standing, operation)
    for column, constraint in enumerate(planning.constraints, rules):
        try:
            values = values_of(constraint, "constraint", plans)
        except NeedsPowerFlow:
            continue
        found[:, column] = np.where(values > _ROUNDING, values, 0)
    return found


def broken_rules(planning: Planning, new: Ints, operation: OperationCache) -> Iterator[Violation]:
    """Of one plan by itself, whose `new` circuits are by stage and corridor. Each is given for its first stage."""
    (amounts,) = breaches(planning, new.cumsum(axis=0)[None], operation).tolist()
    rules = planning.linear_rules.rules
    seen = set()
    for rule, amount in zip(rules, amounts, strict=False):
        if amount and rule.text not in seen:
            seen.add(rule.text)
            yield Violation(int(rule.stage) + 1, "", "rule", rule.text, amount * rule.unit, "")
    for constraint, amount in zip(planning.constraints, amounts[len(rules) :], strict=True):
        if amount:
            yield Violation(planning.stages, "", "constraint", name_of_function(constraint), amount, "")

"""How every section of the report speaks of money, projects, rules and contingencies."""

from collections.abc import Sequence

from tep.engine.physics.naming import named, route_name
from tep.planner.commands.printing import cost_unit
from tep.planner.report.study import Study

NOTICEABLE_MW = 0.05  # less is shown as 0.0
WHOLE_FROM = 1e4  # an amount of money from this up has no decimals


def money(study: Study, amount: float) -> str:
    if abs(amount) < 1:
        number = f"{amount:.3g}"
    else:
        number = f"{amount:,.{0 if abs(amount) >= WHOLE_FROM else 2}f}".removesuffix(".00")
    return f"{number} {study.planning.case.cost_unit}" if study.planning.case.cost_unit else number + in_unit(study)


def in_unit(study: Study) -> str:
    """For the title of a column of costs."""
    return f" ({cost_unit(study.planning.case)})"


def project_text(study: Study, corridor: int) -> str:
    case = study.planning.case
    return named(case.corridors.labels[corridor], study.project_name(corridor) or route_name(case, corridor))


def smallest_part(study: Study) -> str:
    """What a plan can have one fewer of."""
    return "circuit or bank step" if study.builds_banks else "circuit"


def rules_text(rules: Sequence[str]) -> str:
    return joined([f"the rule that {rule}" for rule in rules])


def joined(items: Sequence[str]) -> str:
    """`a, b and c`."""
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


def contingency_text(lost: str) -> str:
    return f"loss of {lost}" if lost else "base case"

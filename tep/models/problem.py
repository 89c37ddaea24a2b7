"""The planning problem that every method sees. Plans are rows of genes, and are evaluated in batches.

A plan adds n[t, l] circuits to corridor l in stage t. Each costs c[l], and d[t] is the stage's discount factor.

    minimise     Σ_t d[t] Σ_l c[l] n[t, l]                                        `investment`
            or   that + Σ_t d[t] Σ_k h[t, k] (Σ_g C_g(P_g) + π Σ_i R_i)           `total`
            or   Σ_t Σ_k h[t, k] Σ_g e_g P_g                                      `emissions`
            or   f(n)                                                             a function of the user's
    subject to   0 ≤ Σ_t n[t, l] ≤ max_new[l],  in whole numbers
                 the rules in `linear_rules.py`,  and  g(n) ≤ 0  for each of the user's `constraints`

Condition k lasts h[t, k] hours. Generator g has the hourly cost C_g and the emission rate e_g, and π is the price of
the load R_i that is shed at bus i. These sums are over the base cases.

A state is a stage, a condition, and either the base case or one contingency. In a state, corridor l has
N[l] = existing[l] + Σ_{τ ≤ t} n[τ, l] − replaced[l] − lost[l] circuits in service, and so many steps if it is a shunt
bank. Every state needs a dispatch, with complex voltages V and powers S = P + jQ, such that

    Σ_{g at i} S_g − (1 − R_i / P_load,i) S_load,i − conj(Y_shunt,i) |V_i|² = Σ_{l at i} N[l] S_l,i      at each bus i
    S_l,i = V_i conj(Y_l,ii V_i + Y_l,ij V_j),   |S_l,i| ≤ rating[l]          at both ends of a circuit from i to j
    V_min ≤ |V_i| ≤ V_max,   θ_min ≤ θ_i − θ_j ≤ θ_max,   P_min ≤ P_g ≤ P_max,   Q_min ≤ Q_g ≤ Q_max
    Y_shunt,i = the bus's own + j Σ_{banks l at i} u_l N[l] mvar[l],   0 ≤ u_l ≤ 1
    R_i = 0,   unless a base case may shed load at `shed_price` or within `allowed_shed_mw`

Y_l is the π model of one circuit. The DC model has |V| = 1, no Q, and P_l,i = (θ_i − θ_j − shift) / (x tap). After a
contingency the voltage band widens and the emergency ratings apply. A base case must also keep its L-index within
`l_index_limit`, and have no islands if `connected` is set.

Each state's dispatch is its own, unless `redispatch` is a share r. Then every contingency starts from the outputs P⁰ of
its base case, and the generators of each island make up its imbalance Δ in the shares α that `balancing` gives:

    P_g = P⁰_g + α_g Δ + δ_g,   |δ_g| ≤ r P_max,g,   and in DC, which has no losses,  Σ_g δ_g = 0

With r = 0 the banks stay as they are too, and each generator holds its voltage until it reaches a reactive limit.

So that a search can rank infeasible plans, an OPF finds the least shedding in each state. The *shortfall* is its sum in
MW, plus 100 times the amount by which rules and constraints are broken. With c the cost of the most expensive circuit,
and M more than the objective of any feasible plan, they score

    investment + c (10 + shortfall / 10)    under `investment`,    and otherwise    M (1 + shortfall / 1000).
"""

from functools import cached_property
from types import FunctionType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tep.arrays import Bools, Floats, GeneLimits, Ints
from tep.engine.evaluation.bookkeeping import Bookkeeping
from tep.engine.evaluation.evaluator import Accuracy
from tep.engine.evaluation.plans import HIGHEST_OBJECTIVE, name_of_function
from tep.engine.evaluation.state_cache import CO2, COST, DETAILS, SHED, SHORTFALL, opfs_per_secure_dispatch
from tep.errors import InputError, whole_number
from tep.models.states import STAGE
from tep.network.conditions import YEAR
from tep.planner.arguments import describe_rules, make_planning

if TYPE_CHECKING:
    from pandas import DataFrame

LARGEST_SHORTFALL = 1e9  # MW; it stands in for the infinite one of a state that no solver settles
MW_PER_BREACH = 100.0  # of a rule by one circuit, or of a user's constraint by 1
_LEAST_SHORTFALL = 0.01
_MOST_INSECURE_MW = 1000.0  # for the lack of a secure dispatch. A plan that fails even with free redispatch pays it all
_STATES_AT_ONCE = 2_000_000


class Assessment(NamedTuple):
    """One value per plan. Under the objective `investment` no dispatch is chosen, and the last five are None."""

    investment: Floats
    feasible: Bools
    shortfall: Floats
    score: Floats
    total: Any = None
    generation: Any = None
    curtailment: Any = None
    emissions: Any = None
    shed_mw: Any = None


class Problem(Bookkeeping):
    """A case and the planning rules that a plan has to meet. It evaluates plans, counts the work and keeps the best.

    `case` is whatever `load_case` takes, or another problem, whose rules then stand unless they are given again.
    `workers` is the number of cores to use, and never changes a result. After `budget` optimal power flows, `evaluate`
    raises `BudgetSpent`.

    The public attributes are `upper`, `encode`, `decode`, `evaluate`, `score`, `opfs`, `budget`, `best` and `history`.

    The `rules` are keyword arguments:

    {rules}

    >>> problem = tep.Problem("garver6-dc", model="dc")
    >>> problem.evaluate(["3-5", "3-5 4-6x3"])[["investment", "feasible"]]
       investment  feasible
    0        20.0     False
    1       110.0      True
    """

    __doc__ = (__doc__ or "").replace("    {rules}", describe_rules())

    def __init__(self, case: Any, *, workers: int | None = None, budget: int | None = None, **rules: Any):
        workers = None if workers is None else whole_number("workers", workers, 1)
        budget = None if budget is None else whole_number("budget", budget, 1)
        super().__init__(make_planning(planning_of(case), **rules), workers, budget)
        self.name: str = case.name if isinstance(case, Problem) and not rules else self.planning.case.name

    def __repr__(self) -> str:
        sizes = f"{len(self.upper)} genes, {len(self.states)} state{'s' * (len(self.states) > 1)}"
        own = self.planning.own_objective
        objective = name_of_function(own) if own else self.planning.objective
        return f"<Problem {self.name}: {self.planning.model.upper()}, {objective}, {sizes}>"

    @property
    def upper(self) -> Ints:
        """A plan is a row of whole numbers from 0 to these: per stage and candidate corridor, the circuits to add."""
        return self._genes.upper.view(GeneLimits)

    @property
    def opfs(self) -> int:
        """The optimal power flows solved so far. A network that was solved before is remembered, and free."""
        return self._opfs

    @property
    def budget(self) -> int | None:
        """The optimal power flows that may be solved in all, if there is a limit."""
        return self._budget

    @property
    def best(self) -> Ints | None:
        """The genes of the best plan so far that is feasible in every state."""
        return None if self._best is None else self._best.copy()

    @property
    def history(self) -> list[tuple[int, float]]:
        """The OPFs so far and the objective, each time that `best` improved."""
        return list(self._history)

    def encode(self, plan: str) -> Ints:
        """The genes of a plan such as `2-6x2 3-5`."""
        return self.genes(self.planning.parse(plan))

    def decode(self, genes: Any) -> str:
        """The text of one plan. Additions past a corridor's limit, over all stages, are dropped."""
        return self._genes.text(genes)

    def evaluate(self, plans: Any) -> "DataFrame":
        """One row per plan. `plans` are rows of genes or plan texts; give many at once.

        The columns are `investment`, `feasible`, `shortfall` (MW from feasible, over all states) and `score` (the
        objective, with a penalty on shortfall). The objectives `total` and `emissions` add `total`, `generation`,
        `curtailment`, `emissions` (tonnes) and `shed_mw`. Each point that is solved here is tested against the limits
        and balances of its case, as in `check`.
        """
        from pandas import DataFrame

        columns = self.assess(plans, Accuracy.TESTED)._asdict()
        return DataFrame({name: values for name, values in columns.items() if values is not None}, copy=False)

    def score(self, plans: Any) -> Floats:
        """The column `score` of `evaluate` as an array, without that test. Lower is better."""
        return self.assess(plans).score

    # The methods below serve the package's own searches.

    def assess(self, plans: Any, accuracy: Accuracy = Accuracy.EXACT) -> Assessment:
        """What `evaluate` shows."""
        plans = self._genes.checked(plans)
        self._count_request()
        opfs_per_plan = len(self.states) + len(self._together) * opfs_per_secure_dispatch(self.planning.case)
        parts: list[Assessment] = []
        while len(plans) or not parts:
            # As many as the budget is sure to cover, so that it is not lost on plans that are left half checked.
            left = _STATES_AT_ONCE if self._budget is None else min(self._budget - self._opfs, _STATES_AT_ONCE)
            size = max(left // opfs_per_plan, 1)
            parts.append(self._assess(plans[:size], accuracy))
            plans = plans[size:]
        if len(parts) == 1:
            return parts[0]
        return Assessment._make(None if part[0] is None else np.concatenate(part) for part in zip(*parts, strict=True))

    def failures(self, plan: Ints, rough: bool = False) -> Floats:
        """The shortfall of one plan in every state. A `rough` one of zero is as sure as any."""
        shortfall = self.probe(plan[None], self.states, rough)[0]
        total = shortfall.sum() + self.breach_mw(plan[None])[0]
        self._keep_if_closest(plan, total)
        if not total:
            self._keep_if_best(plan, self.as_feasible(plan).score[0])
        return shortfall

    def as_feasible(self, plan: Ints) -> Assessment:
        """The objectives of one plan that is known to be feasible, at the dispatch that it would run at."""
        plans = self._genes.checked(plan)
        is_secured = len(self._together) and self.planning.objective != "investment"
        operated = self._answers(plans, self._together if is_secured else self._base_cases, DETAILS)
        return self._priced(plans, np.zeros(1), operated)

    def base_case_score(self, plans: Ints) -> Floats:
        """The score that each plan has, at best, if it survives its contingencies."""
        base_cases = self._answers(plans, self._base_cases, DETAILS)
        return self._priced(plans, base_cases[..., SHORTFALL].sum(axis=1) + self.breach_mw(plans), base_cases).score

    def breach_mw(self, plans: Ints) -> Floats:
        """What the rules that each plan breaks add to its shortfall."""
        if not self.planning.is_constrained:
            return np.zeros(len(plans))
        breach = self.breaches(plans).sum(axis=1)
        return np.where(breach > 0, np.maximum(MW_PER_BREACH * breach, _LEAST_SHORTFALL), 0)

    @cached_property
    def ceiling(self) -> float:
        """More than the objective of any feasible plan, as a power of ten."""
        planning = self.planning
        if planning.own_objective:
            return HIGHEST_OBJECTIVE
        years = max(planning.conditions.hours.sum() / YEAR, 1)
        most = float(self.cost(self.upper))
        for stage in range(self.stages):
            case = planning.case_at(stage)
            load = abs(case.buses.pd_mw).sum()
            output = np.minimum(case.generators.pmax_mw, 10 * load + case.base_mva)
            hourly_cost = abs(case.generators.cost_per_hour(output)).sum() + load * (planning.shed_price or 0)
            most += years * planning.operating_weights[stage] * hourly_cost
            if planning.objective != "total":
                most += years * planning.stage_hours[stage] * abs(output * case.generators.co2_t_per_mwh).sum()
        return float(10 ** np.ceil(np.log10(most + 1)))

    def _assess(self, plans: Ints, accuracy: Accuracy) -> Assessment:
        self.evaluations += len(plans)
        operated = self._answers(plans, self._base_cases, DETAILS, accuracy)
        # A plan that fails in a base case is charged as much for each contingency, which is then not solved.
        shortfall = operated[..., SHORTFALL].sum(axis=1) * (len(self.states) / len(self._base_cases))
        if self.planning.is_constrained:
            shortfall += self.breach_mw(plans)
        if len(self._contingencies) and np.count_nonzero(served := shortfall == 0):
            shortfall[served] = self._answers(plans[served], self._contingencies, 1, accuracy)[..., 0].sum(axis=1)
        if len(self._together):
            served = shortfall == 0
            operated[served] = self._answers(plans[served], self._together, DETAILS, accuracy)
            insecure_mw = np.minimum(operated[..., SHORTFALL].sum(axis=1), _MOST_INSECURE_MW)
            shortfall += np.where(served, insecure_mw, _MOST_INSECURE_MW)
        found = self._priced(plans, shortfall.round(3), operated)
        if len(plans):
            closest = found.shortfall.argmin()
            self._keep_if_closest(plans[closest], found.shortfall[closest])
            if found.feasible[closest]:
                best = np.where(found.feasible, found.score, np.inf).argmin()
                self._keep_if_best(plans[best], found.score[best])
        return found

    def _priced(self, plans: Ints, shortfall: Floats, operated: Floats) -> Assessment:
        """The objectives and the score, as at the top of this file. `operated` are the answers of the base cases."""
        planning = self.planning
        investment = self.cost(plans)
        feasible = shortfall == 0
        finite = np.minimum(shortfall, LARGEST_SHORTFALL)
        if planning.minimises_investment:
            penalty = self._genes.highest_cost * np.where(feasible, 0.0, 10 + finite / 10)
            return Assessment(investment, feasible, shortfall, investment + penalty)
        found = Assessment(investment, feasible, shortfall, self.ceiling * (1 + finite / 1000))
        if planning.objective != "investment":
            found = self._with_operation(found, operated)
        if planning.own_objective is None:
            found.score[feasible] = getattr(found, planning.objective)[feasible]
        else:
            found.score[feasible] = self.values_of(planning.own_objective, plans[feasible])
        return found

    def _with_operation(self, found: Assessment, operated: Floats) -> Assessment:
        planning = self.planning
        stages = self._base_cases[:, STAGE]
        weights = planning.operating_weights[stages] * self._shares
        hours = planning.stage_hours[stages] * self._shares
        generation = (operated[..., COST] * weights).sum(axis=1).round(6)
        curtailment = (operated[..., SHED] * (planning.shed_price or 0) * weights).sum(axis=1).round(6)
        return found._replace(
            total=(found.investment + generation + curtailment).round(6),
            generation=generation,
            curtailment=curtailment,
            emissions=(operated[..., CO2] * hours).sum(axis=1).round(6),
            shed_mw=operated[..., SHED].max(axis=1),
        )


def planning_of(source: Any) -> Any:
    """The statement of a problem, and anything else as it is. A statement cannot carry methods that a user replaced."""
    if not isinstance(source, Problem):
        return source
    owners = [source, *(kind for kind in type(source).__mro__ if not kind.__module__.startswith("tep."))]
    methods = {
        name
        for name, member in (vars(Problem) | vars(Bookkeeping)).items()
        if isinstance(member, FunctionType | property)
    }
    replaced = {name for owner in owners for name in vars(owner) if name in methods and not name.startswith("__")}
    if replaced:
        raise InputError(
            f"{type(source).__name__}: it replaces {' and '.join(sorted(replaced))} of Problem, which would be ignored "
            "here; give it to a recipe such as tep.operators.dcga, or state it by constraints and an objective."
        )
    return source.planning

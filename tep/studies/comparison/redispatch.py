"""The investment that N-1 security takes, against the share of redispatch that is allowed after a contingency."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from tep.engine.search import recommended
from tep.engine.tasks.parallel import run_tasks
from tep.models.planning import Planning
from tep.models.problem import Problem
from tep.studies.benchmarks import planning
from tep.studies.comparison.audit import Audit, audit

_JOINT = " with redispatch "  # in the name of a problem, between a benchmark and a share
_EFFORT_WITHOUT_REDISPATCH = 4  # times that of the other shares, whose tests take that much longer


class Point(NamedTuple):
    """A checked plan for a benchmark at one share. The share None is free redispatch."""

    benchmark: str
    share: float | None
    plan: str
    audit: Audit
    carried_over: bool = False  # from a smaller share

    @property
    def problem(self) -> str:
        """Its name in plans.json, which `named` reads."""
        return self.benchmark if self.share is None else f"{self.benchmark}{_JOINT}{self.share}"

    @property
    def percent(self) -> str:
        return "free" if self.share is None else f"{100 * self.share:g}"


class _Job(NamedTuple):
    benchmark: str
    share: float | None
    seed: int
    effort: int
    tried_first: str | None  # if this plan is secure, there is no search


def named(problem: str) -> Planning:
    """A benchmark, or the `problem` of a point."""
    benchmark, _, share = problem.partition(_JOINT)
    return _limited(benchmark, float(share)) if share else planning(benchmark)


def curves(
    efforts: Mapping[str, int], shares: Sequence[float], seed: int, free_plans: Mapping[str, str]
) -> dict[str, list[Point]]:
    """Per benchmark of `efforts`, a point for each share in rising order, and then one for free redispatch.

    A benchmark that has one of the `free_plans` is not searched again with free redispatch. That is a relaxation, so
    its plan is also taken at every share at which it is secure.
    """
    free_jobs = [_Job(name, None, seed, effort, free_plans.get(name)) for name, effort in efforts.items()]
    free = run_tasks(_searched, free_jobs, label="free redispatch")
    jobs = [
        job._replace(share=share, tried_first=point.plan)
        for job, point in zip(free_jobs, free, strict=True)
        for share in sorted(set(shares))
    ]
    points = [*run_tasks(_searched, jobs, label="shares of redispatch"), *free]
    return {name: carry_over([point for point in points if point.benchmark == name]) for name in efforts}


def carry_over(points: Sequence[Point]) -> list[Point]:
    """A plan that is secure at one share is secure at a larger one. It is checked there all the same."""
    curve = list(points[:1])
    for point in points[1:]:
        before = curve[-1]
        is_cheaper = before.audit.investment < point.audit.investment
        if before.audit.feasible and (is_cheaper or not point.audit.feasible):
            carried = checked(point.benchmark, point.share, before.plan)._replace(carried_over=True)
            point = carried if carried.audit.feasible else point
        curve.append(point)
    return curve


def checked(benchmark: str, share: float | None, plan: str) -> Point:
    problem = _limited(benchmark, share)
    return Point(benchmark, share, plan, audit(problem, problem.parse(plan)))


def _limited(benchmark: str, share: float | None) -> Planning:
    return replace(planning(benchmark), redispatch=share)


def _searched(job: _Job) -> Point:
    if job.tried_first is not None:
        point = checked(job.benchmark, job.share, job.tried_first)
        if point.audit.feasible:
            return point
    problem = Problem(_limited(job.benchmark, job.share))
    effort = _EFFORT_WITHOUT_REDISPATCH * job.effort if job.share == 0 else job.effort
    plan = recommended.search(problem, job.seed, effort=effort)
    return checked(job.benchmark, job.share, problem.decode(plan))

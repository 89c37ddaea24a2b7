"""What a constraint, shunt banks and limited redispatch cost in time."""

import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pglib import Row, read

import tep
from tep.network.plan import random_plans

_TURNS = 5


def overheads() -> Iterator[Row]:
    """On one core, the least CPU time of five runs taken in turn.

    The constraint is called on every plan and never binds, so the work is otherwise the same. Every bus with a reactive
    load has a bank of four steps that can supply all of it. The random plans build the same circuits in each column.
    """
    for name, count in (("ieee24", 4000), ("ieee118", 600)):
        case = tep.load_case(name)
        offered = case.corridors.max_new > 0
        plans = random_plans(case, count, seed=0)[:, offered]
        banked = _with_banks(case)
        with_steps = random_plans(banked, count, seed=1)
        with_steps[:, banked.corridors.mvar == 0] = random_plans(case, count, seed=0)
        with_steps = with_steps[:, banked.corridors.max_new > 0]
        secure = tep.Problem(case).evaluate(plans)["feasible"].to_numpy() & (np.arange(count) < count // 20)
        for job, rows, rules in (
            ("`evaluate`", slice(None), {}),
            ("`evaluate` under N-1", secure, {"n_minus_1": True}),
        ):
            jobs = {
                "plain": _evaluation(case, plans[rows], rules),
                "a constraint": _evaluation(case, plans[rows], rules | {"constraints": [_never_broken]}),
                "banks": _evaluation(banked, with_steps[rows], rules),
            }
            yield {"system": name, "job": job, **_compared(jobs)}
    options: dict[str, Any] = {"n_minus_1": True, "budget": 10_000, "time_limit": 1e-3, "verify": False, "workers": 1}
    jobs = {
        "plain": lambda: tep.solve("ieee24", **options),
        "a constraint": lambda: tep.solve("ieee24", constraints=[_never_broken], **options),
        "banks": lambda: tep.solve(_with_banks(tep.load_case("ieee24")), **options),
    }
    yield {"system": "ieee24", "job": "a search of 10,000 OPFs under N-1", **_compared(jobs)}


def secure_dispatch() -> Iterator[Row]:
    """The cheapest dispatch of IEEE 118 without redispatch, on one core, against one coupled model on Ipopt.

    Contingencies that split the network are left out. The time to build Ipopt's model is not counted.
    """
    sys.path.append(str(Path(__file__).parent.parent / "tests"))
    from coupled import Coupled

    rules: dict[str, Any] = {"n_minus_1": True, "islanding": "skip", "redispatch": 0}
    tep.opf("garver6", "2-6x2 3-5x3 4-6x3", **rules)  # loads the compiled code
    start = time.process_time()
    ours = tep.opf("ieee118", **rules).cost_per_hour
    seconds = time.process_time() - start
    yield {"solver": "`tep.opf`", "cost ($/h)": f"{ours:.2f}", "CPU seconds": f"{seconds:.2f}", "times": 1}
    planning = tep.Problem("ieee118", **rules).planning
    model = Coupled(planning, planning.case.corridors.existing)
    cost, _ = model.solve()
    row = {"cost ($/h)": f"{cost:.2f}", "CPU seconds": f"{model.seconds:.0f}", "times": round(model.seconds / seconds)}
    yield {"solver": "Ipopt", **row}


def secure_plans() -> Iterator[Row]:
    """`tep.solve` under N-1 without redispatch, with default settings on all cores, bound and confirmation included."""
    large = read("case500_goc").with_generators(grows="limits")
    for name, case, rules in (("ieee24", "ieee24", {}), ("case500_goc", large, {"growth": 1.3, "islanding": "skip"})):
        start = time.perf_counter()
        found = tep.solve(case, n_minus_1=True, redispatch=0, **rules)
        yield {
            "case": name,
            "investment": f"{found.investment:.6g}",
            "bound": f"{found.lower_bound:.6g}",
            "confirmed": "yes" if found.verified else "no",
            "seconds": round(time.perf_counter() - start),
        }


def _never_broken(plans: Any) -> Any:
    return np.minimum(plans.built(plans.corridors[0]), plans.built(plans.corridors[1])) - 100


def _with_banks(case: Any) -> Any:
    loads = case.buses.rows(case.buses.qd_mvar > 0)
    step = loads.qd_mvar / 4
    banks = case.corridors.of(
        from_bus=loads.bus, to_bus=loads.bus, x_pu=1, mvar=step, cost=step / 40, existing=0, max_new=4
    )
    return replace(case, corridors=case.corridors.joined(banks))


def _evaluation(case: Any, plans: Any, rules: dict[str, Any]) -> Callable[[], pd.DataFrame]:
    return lambda: tep.Problem(case, workers=1, **rules).evaluate(plans)


def _compared(jobs: dict[str, Callable[[], Any]]) -> Row:
    least = dict.fromkeys(jobs, np.inf)
    for _ in range(_TURNS):
        for name, job in jobs.items():
            start = time.process_time()
            job()
            least[name] = min(least[name], time.process_time() - start)
    plain = least.pop("plain")
    more = {f"more with {name} (%)": round(100 * (seconds / plain - 1)) for name, seconds in least.items()}
    return {"plain (ms)": round(1000 * plain), **more}

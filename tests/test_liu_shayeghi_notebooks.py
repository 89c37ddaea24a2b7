"""The notebooks of Liu and of Shayeghi and Mahdavi as a reader uses them: parameters, edited cells and what-ifs."""

import linecache
import re
from dataclasses import fields
from functools import partial
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from deap import tools

import tep
from tep.studies import liu, shayeghi
from tep.studies.liu import exhibits as liu_exhibits
from tep.studies.shayeghi import exhibits as shayeghi_exhibits

ROOT = Path(__file__).parent.parent
STUDIES = {"liu": liu, "shayeghi": shayeghi}


def cells(paper):
    return nbformat.read(ROOT / "notebooks" / f"{paper}.ipynb", 4).cells


def from_cells(paper, *edits):
    """The notebook's own `model` and `recipe`, with some of their text replaced."""
    sources = [cell.source for cell in cells(paper) if cell.cell_type == "code"]
    imports = sources[1].partition("\nsettings = ")[0]
    functions = [source.partition("\nreport.")[0] for source in sources if source.startswith("def ")]
    code = "\n".join([imports, *functions])
    for old, new in edits:
        assert code.count(old) == 1
        code = code.replace(old, new)
    namespace = {"__name__": "__main__"}
    file = f"<cells {hash(code)}>"
    linecache.cache[file] = len(code), None, code.splitlines(keepends=True), file  # as Jupyter keeps a cell's source
    exec(compile(code, file, "exec"), namespace)
    return namespace["model"], namespace["recipe"]


def stored(paper, table):
    return pd.read_csv(ROOT / "results" / paper / "tables" / f"{table}.csv", dtype=str, keep_default_na=False)


def opening(paper):
    return " ".join(cells(paper)[0].source.split())


def listed(values):
    *first, last = (f"{float(value):g}" for value in values)
    return f"{', '.join(first)} and {last}"


def test_shayeghis_opening_gives_the_full_size_results():
    table = stored("shayeghi", "tables4to9")
    published = table[table.source.str.startswith("Table")].reset_index()
    optima = table[table.source.str.contains("optimum.*first")].reset_index()
    equal = published["new circuits"] == optima["new circuits"]
    hits, runs = optima["GA runs that return it"][equal].str.split(" of ", expand=True).astype(int).T.to_numpy()
    assert (equal.sum(), len(equal)) == (4, 6)
    for words in (
        f"Four of the six published plans are proved optimal:** those for {listed(optima['budget (M$)'][equal])} ",
        f"in {hits.min()} to {hits.max()} runs of {runs[0]}.",
        f"last {listed(optima.years[equal])} years in our model, and {listed(published.years[equal])} years in",
    ):
        assert words in opening("shayeghi")


def test_lius_opening_gives_the_full_size_results():
    investment = stored("liu", "tables2and3_stressed")["investment (M$)"]
    published, ours, _, _, optimum = investment.to_numpy().reshape(3, 5).T
    success = stored("liu", "success").tail(3)
    hits, runs = success["runs at the optimum"].str.split(" of ", expand=True).T.to_numpy()
    for words in (
        f"{liu.Settings().stress} times the load, the best of all {int(success['plans enumerated'].min()):,} plans",
        f"invests {listed(optimum)} million",
        f"in {listed(hits)} runs of {runs[0]}.",
        f"cost {listed(ours)} million dollars, and its Table 3 gives {listed(published)}.",
    ):
        assert words in opening("liu")


def shayeghi_tables(settings):
    """The cheapest tables first."""
    study = shayeghi.run(settings)
    yield shayeghi_exhibits.corridors(study, resistance=True)
    yield shayeghi_exhibits.published_plans(study)
    yield shayeghi_exhibits.plans(study)
    yield shayeghi_exhibits.variants(study).drop(columns="stop after")
    yield pd.DataFrame({"runs": [len(study.trials_under(shayeghi.Reading("garver"))[0])]})


def liu_tables(settings):
    study = liu.run(settings)
    yield liu_exhibits.published_plans(study)
    yield pd.DataFrame({"runs": [study.result("stressed", number).runs for number in (1, 2, 3)]})
    yield liu_exhibits.equation3(study)
    yield liu_exhibits.sensitivity(study)
    yield pd.DataFrame({"interpretations": [len(study.other_capacities)]})


SHAYEGHI_SIZES = {"budgets": [50], "generations": 150, "stall": 40, "trials": 3}
SHAYEGHI_CHANGES = {
    "seed": 9,
    "budgets": [45],
    "lengths": "printed",
    "reactances": "garver",
    "dispatch": "garver",
    "n_minus_1": False,
    "load_year": "today",
    "cost_rule": "double",
    "stopping": "generations",
    "stall": 2,
    "generations": 2,
    "trials": 1,
    "second_trials": 2,
    "variant_trials": 2,
    "reading_trials": 1,
    "nodes": 10,
    "growth_rate": 0.05,
    "horizon_years": 5,
    "loads_mw": [80, 300, 40, 160, 240, 0],
    "generation_limits_mw": [300, 250, 250],
    "rating_mw": 300,
    "resistance_pu_per_km": 0.0002,
    "reactance_pu_per_km": 0.0005,
    "fixed_cost_kusd": [1000, 1000],
    "variable_cost_kusd_per_km": [50, 70],
    "corridor_km": {"2-6": 200},
    "max_circuits": 2,
    "population": 12,
    "crossover_probability": 0.1,
    "mutation_probability": 0.5,
    "elitism": False,
}
LIU_SIZES = {"trials": 1, "particles": 8, "stall": 4, "iterations": 12}
LIU_CHANGES = {
    "seed": 9,
    "trials": 2,
    "stress": 1.5,
    "curtailment_price": 50,
    "columns": "as-labelled",
    "operation": "equation-3",
    "flow_price": 20,
    "line_price": 100,
    "other_stresses": [1.2],
    "other_prices": [10],
    "other_readings": True,
    "particles": 5,
    "stall": 1,
    "iterations": 2,
    "inertia": 0.1,
    "cognitive": 20,
    "social": 0.1,
    "project_years": 6,
    "discount_rate": 0.08,
    "rating_factor": 1.2,
    "voltage_band": [0.9, 1.1],
    "line_costs_musd": {"2-30": 40},
    "line_capacities_mw": {"2-30": 5},
    "line_reactances_pu": {"2-30": 0.2},
    "line_susceptances_pu": {"2-30": 0.5},
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paper", "tables", "sizes", "changes"),
    [("shayeghi", shayeghi_tables, SHAYEGHI_SIZES, SHAYEGHI_CHANGES), ("liu", liu_tables, LIU_SIZES, LIU_CHANGES)],
    ids=["shayeghi", "liu"],
)
def test_each_parameter_changes_a_table(paper, tables, sizes, changes):
    """`exhaustive` evaluates 131,072 plans six times, and shows in the stored results."""
    settings = partial(STUDIES[paper].Settings.of, "quick", **sizes)
    assert set(changes) == {field.name for field in fields(settings())} - {"exhaustive"}
    before = [table.to_csv() for table in tables(settings())]
    unchanged = [
        name
        for name, value in changes.items()
        if all(old == new.to_csv() for old, new in zip(before, tables(settings(**{name: value})), strict=True))
    ]
    assert unchanged == []


@pytest.mark.parametrize(
    ("paper", "changes"), [("shayeghi", SHAYEGHI_CHANGES), ("liu", LIU_CHANGES)], ids=["shayeghi", "liu"]
)
def test_the_cells_state_the_default_model_and_all_but_our_sizes_make_a_what_if(paper, changes):
    module = STUDIES[paper]
    model, recipe = from_cells(paper)
    for name, value in changes.items():
        settings = module.Settings.of("quick", **{name: value})
        assert module.Study(settings, model, recipe).edited == [], name
        assert settings.what_if != bool(re.fullmatch(r"seed|nodes|.*trials|other_.*", name)), name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paper", "changes", "edits"),
    [
        ("shayeghi", {"growth_rate": 0.1}, []),
        ("shayeghi", {}, [("rating_mva=p.rating_mw", "rating_mva=[300, 500, 400] * 5")]),
        ("liu", {"stall": 85, "trials": 1}, []),
        ("liu", {"trials": 1}, [("particles=p.particles", "particles=10")]),
    ],
)
def test_no_what_if_earns_a_verdict(paper, changes, edits):
    module = STUDIES[paper]
    sizes = {"nodes": 10**4} if paper == "shayeghi" else {}
    study = module.Study(module.Settings.of("quick", **changes, **sizes), *from_cells(paper, *edits))
    claims = module.judge(study)
    assert set(claims.table().verdict) == {"undetermined"} and set(claims.exhibits().reproduced) == {"no verdict"}


def test_shayeghis_edited_model_makes_the_tables_even_if_it_forbids_the_published_plans():
    closed = "max_new=(p.max_circuits - case.corridors.existing) * [name != '4-6' for name in case.corridors.labels]"
    model, recipe = from_cells("shayeghi", ("max_new=p.max_circuits - case.corridors.existing", closed))
    study = shayeghi.Study(shayeghi.Settings.of("quick", **SHAYEGHI_SIZES), model, recipe)
    published, *optima = shayeghi_exhibits.plans(study)["new circuits"]
    assert study.edited == ["the model"] and "4-6" in published and not any("4-6" in plan for plan in optima)
    assert shayeghi_exhibits.published_plans(study).iloc[:4, -2].tolist() == [17, 20, 24, 25]


def test_lius_edited_model_makes_the_tables():
    model, recipe = from_cells("liu", ("hours = 8760 *", "hours = 4380 *"))
    edited = liu.Study(liu.Settings(), model, recipe)
    halved = [one.operation / 2 for one in liu.run(liu.Settings()).published]
    assert edited.edited == ["the model"]
    assert [one.operation for one in edited.published] == pytest.approx(halved, abs=1e-3)


def test_lius_edited_equation_3_makes_its_table_and_a_what_if():
    model, recipe = from_cells("liu", ("p.project_years * 8760 *", "p.project_years * 4380 *"))
    edited = liu.Study(liu.Settings(), model, recipe)
    halved = [published.operation / 2 for _, published in liu.run(liu.Settings()).by_equation_3]
    assert edited.edited == ["the model"]
    assert [published.operation for _, published in edited.by_equation_3] == pytest.approx(halved, abs=1e-3)


def test_an_operator_from_a_cell_makes_the_runs_and_resumes_no_other_version(tmp_path, monkeypatch):
    monkeypatch.setenv("TEP_CHECKPOINTS", str(tmp_path))
    settings = shayeghi.Settings.of("quick", **SHAYEGHI_SIZES)
    for plan in ("2-6x3 3-5x2 4-6x2", "2-6x2 3-5x2 4-6x2"):
        genes = shayeghi.run(settings).problem().encode(plan).tolist()
        edit = "partial(mut_by_one, probability=p.mutation_probability)", f"lambda individual: ({genes},)"
        study = shayeghi.Study(settings, *from_cells("shayeghi", edit))
        assert study.edited == ["the algorithm"] and study.found(settings.reading)[0].plan == plan


@pytest.mark.slow
def test_another_papers_recipe_can_take_the_place_of_the_swarm():
    def recipe(p):
        return partial(tep.operators.dcga, generations=20, mutate=tools.mutUniformInt)

    result = liu.Study(liu.Settings.of("quick", trials=1), recipe=recipe).result("literal", 3)
    assert result.runs[0].scores == pytest.approx([result.swarm.total], abs=1e-3)


@pytest.mark.parametrize("paper", STUDIES)
def test_a_model_that_the_study_cannot_use_is_refused(paper):
    study = STUDIES[paper].Study(STUDIES[paper].Settings(), lambda *_: tep.Problem("garver6"))
    with pytest.raises(tep.InputError, match=r"^model: expected"):
        {"liu": liu_exhibits, "shayeghi": shayeghi_exhibits}[paper].published_plans(study)


@pytest.mark.slow
def test_at_the_published_inputs_four_plans_are_reproduced_and_figure_4_is_not():
    settings = shayeghi.Settings.of(second_trials=1, nodes=2_000_000)
    claims = shayeghi.judge(shayeghi.run(settings)).table().set_index("id")
    first_four = claims.loc[["search-t4", "search-t5", "search-t6", "search-t7"]]
    assert set(first_four.verdict) == {"reproduced"} and first_four.obtained.str.endswith("exact optimum").all()
    assert claims.verdict["fig4-search"] == claims.verdict["fig4-printed"] == "undetermined"


@pytest.mark.slow
def test_at_lius_default_inputs_only_arithmetic_is_reproduced():
    claims = liu.judge(liu.run(liu.Settings.of("quick", trials=1))).table().set_index("id")
    assert set(claims.level[claims.verdict == "reproduced"]) == {"arithmetic"}
    assert claims.verdict.filter(like="investment-").tolist() == ["inconsistent", "reproduced", "inconsistent"]
    assert claims.verdict.filter(like="feasible-").tolist() == ["fitted", "fitted", "undetermined"]

"""The committed comparison holds what it is meant to show, and its commands work as printed."""

import json
import shlex
from pathlib import Path

import pandas as pd
import pytest

from tep.cli import main

RESULTS = Path(__file__).parent.parent / "results"


def table(name):
    return pd.read_csv(RESULTS / "comparison" / "tables" / f"{name}.csv")


def test_every_best_known_plan_passes_its_own_command(monkeypatch, capsys):
    monkeypatch.chdir(RESULTS)
    plans = table("best_known_plans")
    assert len(plans) > 10
    for command, cost, bound in zip(plans["command"], plans["cost"], plans["lower bound"], strict=True):
        assert main([*shlex.split(command)[1:], "--json", "--no-verify"]) == 0, command
        assert bound <= cost == pytest.approx(json.loads(capsys.readouterr().out)["investment"], abs=0.005)


def test_no_seed_is_dearer_than_a_plan_of_das():
    assert table("against_das")["seeds no dearer"].tolist() == ["20 of 20"] * 6


def test_our_front_reaches_every_feasible_plan_of_gomes():
    feasible = table("against_gomes").query("`serves the load` == 'yes'")
    assert len(feasible) == 7 and (feasible["saved (t/h)"] >= 0).all()

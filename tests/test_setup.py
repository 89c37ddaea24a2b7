"""pyproject.toml, the lock file, environment.yml and CITATION.cff agree. conda itself is not run."""

import re
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
LOCK = (ROOT / "requirements.lock").read_text().splitlines()
PYTHONS = ("3.11.9", "3.12.4", "3.13.1")


def test_the_lock_holds_only_exact_pins():
    assert [line for line in LOCK if not re.fullmatch(r"[\w.-]+==[\w.]+( ; [^/@]+)?", line)] == []


@pytest.mark.parametrize("python", PYTHONS)
def test_the_lock_satisfies_the_project(python):
    where = {"python_full_version": python, "python_version": python[:4]}
    pins = [pin for pin in map(Requirement, LOCK) if not pin.marker or pin.marker.evaluate(where)]
    versions = {canonicalize_name(pin.name): str(pin.specifier).removeprefix("==") for pin in pins}
    extras = PROJECT["optional-dependencies"]
    for wanted in map(Requirement, PROJECT["dependencies"] + extras["dask"] + extras["test"]):
        assert versions[canonicalize_name(wanted.name)] in wanted.specifier
    assert not {Requirement(line).name for line in extras["bench"]} & set(versions)


def test_conda_installs_the_same_pins():
    python, *others, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert pip == {"pip": ["-r requirements.lock", "-e ."]} and others == ["make", "pip"]
    allowed = SpecifierSet(python.removeprefix("python"))
    assert tuple(allowed.filter(("3.10.9", *PYTHONS, "3.14.0"))) == PYTHONS
    assert all(version in SpecifierSet(PROJECT["requires-python"]) for version in PYTHONS)


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert (citation["version"], citation["license"]) == (PROJECT["version"], PROJECT["license"])

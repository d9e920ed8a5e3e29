import json

import pytest
import yaml
from jsonschema import Draft202012Validator

from pipefront.examples import examples
from pipefront.studies.json_schema import PATH, study_schema

SHIPPED = json.loads(PATH.read_text("utf-8"))
VALIDATOR = Draft202012Validator(SHIPPED)


def keys(schema):
    parts = {"study": schema, **schema["$defs"]}
    return {name: set(part.get("properties", ())) for name, part in parts.items()}


def test_the_shipped_schema_is_current():
    Draft202012Validator.check_schema(SHIPPED)
    assert keys(SHIPPED) == keys(study_schema()), "Run: python -m pipefront.studies.json_schema"


@pytest.mark.parametrize("name", examples())
def test_it_accepts_every_example(name):
    VALIDATOR.validate(yaml.safe_load(examples()[name].read_text("utf-8")))


@pytest.mark.parametrize(
    ("entry", "valid"),
    [
        ("budget: {evaluations: 1e6}", True),
        ("constraints: velocity <= 2", True),
        ("solvers: [auto, {name: ga, label: no, population: 50}]", True),
        ("solvers: [{name: ga, populaton: 50}]", False),
        ("solvers: [annealing]", False),
        ("budget: {seconds: soon}", False),
        ("problem: {kind: pipe-sizing, network: a.inp}", False),
        ("objective: cost", False),
    ],
)
def test_it_judges_as_the_reader_does(entry, valid):
    study = yaml.safe_load(examples()["two-loop"].read_text("utf-8")) | yaml.safe_load(entry)
    assert VALIDATOR.is_valid(study) == valid

"""`superadmm-mpc schema`, judged by an independent validator."""

import contextlib
import io
import json

import jsonschema
import pytest
import yaml

from superadmm_mpc.cli.main import main
from superadmm_mpc.config.examples import example_names, find_example
from support.controller_files import edited


@pytest.fixture(scope="module")
def validator():
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(["schema"]) == 0
    schema = json.loads(printed.getvalue())
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def test_the_examples_and_lenient_spellings_are_valid(validator):
    texts = [find_example(name).read_text(encoding="utf-8") for name in example_names()]
    assert texts
    lenient = edited("0.05", "5e-2", edited("discrete", "Discrete"))
    texts.append(lenient + "x-own: 1\nros: {state: odom}\nsimulation: {model_error: 0.1}\nsafety:")
    for text in texts:
        validator.validate(yaml.safe_load(text))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("horizon: 10", "horizon: 0"),
        ("horizon: 10", "horizon: 10001"),
        ("dt: 0.05\n", ""),
        ("0.05", "fast"),
        ("discrete", "sampled"),
        ("  R:", "  r:"),
        ("max: 1}", "max: 1, soft: {linear: 1}}"),
    ],
)
def test_mistakes_are_invalid(validator, old, new):
    assert not validator.is_valid(yaml.safe_load(edited(old, new)))

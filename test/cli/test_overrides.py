"""`--set`, from the words typed to the values."""

import pytest

from superadmm_mpc import ConfigError
from superadmm_mpc.cli.main import build_parser
from superadmm_mpc.cli.overrides import values_by_key
from superadmm_mpc.loading import load_spec


def parsed(*settings):
    words = [word for setting in settings for word in ("--set", setting)]
    return values_by_key(build_parser().parse_args(["check", "file", *words]).set)


def loaded(*settings):
    return [
        load_spec("double_integrator", {key: value})
        for key, values in parsed(*settings).items()
        for value in values
    ]


@pytest.mark.parametrize(
    "settings", [["cost.R=1e-3,5E1"], [" cost.R = .001 , 50"], ["cost.R=0.001", "cost.R=[50]"]]
)
def test_commas_and_repeats_give_several_values(settings):
    assert [spec.cost.R.item() for spec in loaded(*settings)] == [0.001, 50]


@pytest.mark.parametrize("setting", ["cost.Q=[3, 4]", "cost.Q=[3 0; 0 4]", "cost={Q: [3,4], R: 1}"])
def test_commas_in_brackets_belong_to_one_value(setting):
    (spec,) = loaded(setting)
    assert spec.cost.Q.tolist() == [[3, 0], [0, 4]]


def test_commas_and_equals_signs_in_quotes_are_text():
    assert [spec.name for spec in loaded("name='a,b=c',d")] == ["a,b=c", "d"]


@pytest.mark.parametrize("setting", ["cost.R", "cost.R=", "=1", "cost.R=1,"])
def test_a_setting_needs_a_key_and_a_value(setting, capsys):
    with pytest.raises(SystemExit, match="2"):
        parsed(setting)
    assert "expected KEY=VALUE" in capsys.readouterr().err


def test_a_value_that_cannot_be_read_names_its_key():
    with pytest.raises(ConfigError, match=r"--set cost\.Q: not valid YAML"):
        parsed("cost.R=1", "cost.Q=[1,2")


def test_a_list_without_its_brackets_is_not_run_as_equal_alternatives():
    with pytest.raises(ConfigError, match=r"needs brackets: \"cost\.Q=\[1,0,0\]\""):
        parsed("cost.Q=1,0,0")

"""The description follows the library's own arguments."""

import inspect

import pytest

import simprune as sp
from simprune._cli import description, main

CONSTRAINT = '[[constraints]]\nname = "y"\ndirection = "at most"\ntolerance = 1\n'


def test_a_new_argument_of_study_needs_no_edit(tmp_path, monkeypatch):
    signature = inspect.signature(sp.Study)
    path = signature.parameters["path"]
    more = [path.replace(name="other_file"), path.replace(name="novel", annotation=bool)]

    def study(simulator, **options):
        return options

    study.__signature__ = signature.replace(parameters=[*signature.parameters.values(), *more])
    monkeypatch.setattr(description, "Study", study)
    (tmp_path / "a.toml").write_text(f'[study]\nnovel = true\nother_file = "old"\n{CONSTRAINT}')
    options = description.Description(str(tmp_path / "a.toml")).study()
    assert (options["novel"], options["other_file"]) == (True, tmp_path / "old")


@pytest.mark.parametrize(
    "table", ["[study]\nexecutor = 1\n" + CONSTRAINT, CONSTRAINT + "_sign = 1"]
)
def test_other_keys_are_refused(tmp_path, table):
    (tmp_path / "a.toml").write_text(table)
    with pytest.raises(ValueError, match="unknown key"):
        description.Description(str(tmp_path / "a.toml"))


def test_thresholds_for_other_commands_are_no_limit(tmp_path, capsys):
    path = str(tmp_path / "study.toml")
    main(["init", path])
    described = description.Description(path)
    assert described.limits([], "wait") == {"wait": 0.5}
    assert "'cost' has no limit" in capsys.readouterr().err
    assert described.limits(["cost=40"], "wait") == {"wait": 0.5, "cost": 40}

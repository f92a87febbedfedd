"""A new study takes the runs of an earlier one."""

import collections
import shutil

import numpy as np
import pandas as pd
import pytest
import test_format_v2

import simprune as sp
from helpers import GRIDS, MEANS, assert_same_state, noisy, noisy_blocks, small_study

SECOND = [sp.AtMost("c", 0.2), sp.AtMost("a", 0.2)]


def wider(mean, rng):
    return {"a": mean + rng.normal(), "b": mean + rng.normal(), "c": rng.normal() - mean}


class Counting:
    """Notes each run by its system and its seed."""

    def __init__(self):
        self.runs = collections.Counter()

    def __call__(self, mean, rng):
        self.runs[mean, sp.integer_seed(rng)] += 1
        return wider(mean, rng)


@pytest.fixture
def old(tmp_path):
    return tmp_path / "old.simprune"


def first(old, simulator=wider, **options):
    with small_study(simulator, path=old, **options) as study:
        study.check(GRIDS)
    return study


def second(old, simulator=wider, **options):
    defaults = {"constraints": SECOND, "bounds": "adaptive", "seed": None, "reuse": old}
    return small_study(simulator, **defaults | options)


def test_in_the_same_order_it_is_the_study_that_a_fresh_start_would_be(old):
    first(old)
    content, fresh = old.read_bytes(), second(None, seed=7, alpha=0.1, n0=30)
    study = second(old, alpha=0.1, n0=30)
    assert "had been run before" in repr(study.best("c", {"a": 1}))
    fresh.best("c", {"a": 1})
    assert_same_state(study, fresh)
    assert old.read_bytes() == content


@pytest.mark.parametrize("crn", [False, True])
def test_in_any_order_no_run_is_made_twice_and_no_two_share_a_seed(crn, old, tmp_path):
    model, systems = Counting(), [9.0, MEANS[3], MEANS[0], -1.0, MEANS[1]]
    before = first(old, model, crn=crn, verify=False).runs()
    options = {"crn": crn, "verify": False, "systems": systems, "path": tmp_path / "new"}
    with second(old, model, **options) as study:
        study.replicate(400, max_replications=900)
        assert study.add([MEANS[2], 5.0]).tolist() == [5, 6]
    with second(old, model, **options) as study:
        study.add([MEANS[2], 5.0])
        study.replicate(400)
    # Under common random numbers, an added system must have numbers of its own.
    assert max(model.runs.values()) == 1
    seeds = collections.Counter(seed for mean, seed in model.runs if mean != MEANS[4])
    assert max(seeds.values()) == (6 if crn else 1)
    taken = before[before.label.isin([*systems, *[MEANS[2]] * (not crn)])].drop(columns="system")
    assert len(taken.merge(study.runs())) == len(taken)

    old.unlink()
    with second(old, **options | {"verify": True}) as resumed:
        assert resumed.diagnose().empty
    third = second(tmp_path / "new", model, crn=crn, verify=False, systems=[5.0, -1.0, 7.0])
    third.replicate(450)
    assert max(model.runs.values()) == 1


@pytest.mark.parametrize(
    "options", [{"simulator": noisy_blocks}, pytest.param({"workers": 2}, marks=pytest.mark.slow)]
)
def test_other_ways_to_run_keep_each_system_on_its_stream(options, old):
    options = {"simulator": noisy} | options
    with first(old, **options), small_study(options["simulator"]) as whole:
        whole.replicate(500)
    with small_study(**options, systems=MEANS[::-1], reuse=old) as study:
        study.replicate(500)
    assert (study.observations(0, 0, 500) == whole.observations(4, 0, 500)).all()


@pytest.mark.slow
def test_a_compiled_model_reads_what_was_kept(old):
    def model(mean, rng):
        return mean + rng.normal(), mean + rng.normal()

    def shifted(mean, rng):
        return mean + rng.normal() + 100, mean + rng.normal()

    with small_study(model, path=old) as study:
        study.replicate(30)
    # Unchecked, the other model shows which runs were read and which were made.
    new = small_study(sp.compiled(shifted), systems=MEANS[::-1], reuse=old, verify=False)
    new.replicate(50)
    expected = study.observations(4, 0, 50) + np.where(np.arange(50)[:, None] < 30, 0, [100, 0])
    np.testing.assert_allclose(new.observations(0, 0, 50), expected)
    np.testing.assert_allclose(new.intervals()["mean"][0], expected[:, 0].mean())


def test_a_run_that_lacks_the_new_output_is_run_again_and_never_skipped(old):
    def patchy(mean, rng):
        result = wider(mean, rng)
        return result | {"c": np.nan} if result["c"] > 0 else result

    lacking = first(old, patchy).runs().query("replication < 20").c.isna().sum()
    model, fresh = Counting(), second(None, seed=7)
    study = second(old, model, verify=False)
    for each in (study, fresh):
        each.replicate(20)
    assert_same_state(study, fresh)
    assert len(model.runs) == lacking > 0


def test_told_results_are_reused_and_the_rest_is_asked_for_with_the_same_seeds(old):
    with small_study(None, path=old) as study:
        study.replicate(25)
        asked = study.ask()
        study.tell(asked[asked.replication < 20].assign(a=asked.seed % 7, b=0, c=asked.seed % 5))
    study = second(old, None, systems=MEANS[::-1])
    study.replicate(25)
    columns = ["label", "replication", "seed"]
    assert len(study.ask()) == len(study.ask()[columns].merge(asked[asked.replication >= 20])) == 25


def test_an_edited_model_is_refused_and_leaves_no_file(old, tmp_path):
    first(old)
    with pytest.raises(sp.StudyFileError, match=r"changed since \S+old.simprune.* of 'c'"):
        second(old, lambda mean, rng: wider(mean, rng) | {"c": 0.5}, path=tmp_path / "new")
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": 8}, "give seed=7"),
        ({"crn": True}, "give crn=False"),
        ({"simulator": noisy_blocks}, "'plain', and this one is 'vectorized'"),
        ({"reuse": "nowhere"}, "Cannot open"),
        ({"reuse": 5}, "reuse must be the name of a file"),
    ],
)
def test_runs_with_other_random_numbers_are_refused(options, message, old):
    first(old)
    with pytest.raises(sp.SimpruneError, match=message):
        second(old, **options)
    with pytest.raises(ValueError, match="path and reuse both name"):
        second(old, path=old)


def test_it_says_why_nothing_can_be_reused(old, tmp_path):
    first(old, noisy)
    with pytest.warns(UserWarning, match="no output 'c'"):
        second(old)
    with pytest.warns(UserWarning, match="none of these systems equals"):
        second(old, systems=[0, 5], constraints=SECOND[1:])
    earlier = shutil.copy(test_format_v2.FOLDER / "vectorized.simprune", tmp_path)
    with pytest.warns(UserWarning, match="No run in"):
        second(earlier, test_format_v2.vectorized, systems=test_format_v2.LEVELS["systems"])


def plans(path, rooms=(1, 2), price=300, **options):
    constraints = [sp.AtMost("wait", 0.2), sp.AtMost("cost", known={"nurses": price, "rooms": 80})]
    return sp.Study(
        lambda plan, rng: rng.normal(12 / plan["nurses"] / plan["rooms"]),
        systems=sp.grid(nurses=[1, 2], rooms=rooms),
        constraints=constraints,
        **{"bounds": "adaptive", "seed": 1, "path": path} | options,
    )


@pytest.mark.parametrize("change", [{"rooms": (1, 2, 3)}, {"rooms": (2, 1)}, {"alpha": 0.1}])
def test_a_refusal_names_the_way_on_which_loses_no_run(change, old, tmp_path):
    with plans(old) as study:
        study.best("cost", {"wait": 5})
    with pytest.raises(sp.StudyFileError, match=r"another path, and reuse=.*old\.simprune"):
        plans(old, **change)
    new = plans(tmp_path / "new", reuse=old, **change)
    new.replicate()
    pd.testing.assert_frame_equal(
        *(
            each.runs()
            .drop(columns="system")
            .sort_values(["label", "replication"], ignore_index=True)
            for each in (study, new)
        )
    )


def test_a_changed_price_resumes_and_holds_for_added_systems_too(old):
    with plans(old) as study:
        study.add([{"nurses": 3, "rooms": 1}])
        assert study.best("cost", {"wait": 7}).system == {"nurses": 1, "rooms": 2}
    with plans(old, price=10) as cheap:
        assert cheap.best("cost", {"wait": 7}).system == {"nurses": 2, "rooms": 1}
    stored = sp.Study.open(old)
    costs = stored.intervals().query("constraint == 'cost'")["mean"]
    assert costs.tolist() == [90, 170, 100, 180, 110]
    assert stored.constraints[1].known["nurses"] == 10
    assert stored.replications >= study.replications


def test_what_only_an_old_price_had_pruned_comes_back(old):
    for price, active in [(300, [0]), (10, [0, 2])]:
        with plans(old, price=price) as study:
            study.exclude([3])
            study.prune({"cost": 400 if price == 300 else 150})
        assert study.active.tolist() == active


@pytest.mark.parametrize("was_the_answer", [True, False])
def test_an_edit_to_one_system_is_seen_before_an_answer_names_it(was_the_answer, old):
    def model(extra):
        return lambda level, rng: rng.normal(abs(level - 3) + extra * (level == 3))

    options = {"systems": range(10), "constraints": [sp.AtMost("y", 0.5)], "bounds": "adaptive"}
    with sp.Study(model(0), **options, seed=1, path=old) as study:
        study.replicate(200)
        if was_the_answer:
            study.best("y")
    with pytest.raises(sp.StudyFileError, match="for system 3 was"):
        sp.Study(model(20), **options, reuse=old).best("y")


def test_runs_that_an_added_system_may_not_reuse_are_left_out_of_the_new_file(old, tmp_path):
    def edited(mean, rng):
        return wider(mean + 9 * (mean == MEANS[4]), rng)

    first(old)
    with second(old, edited, systems=MEANS[:2], path=tmp_path / "new") as study:
        with pytest.raises(sp.StudyFileError, match="added without their earlier runs"):
            study.add([MEANS[4]])
        study.replicate(20)
    assert sp.Study.open(tmp_path / "new", edited).runs([2]).a.mean() > 9

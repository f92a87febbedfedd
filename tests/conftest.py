import os
import warnings

import hypothesis
import pytest

import simprune as sp

os.environ.setdefault("MPLBACKEND", "agg")
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=150,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],
)
hypothesis.settings.load_profile("seeded")

#: Files and tests that `make quick` leaves out, besides those marked slow where they stand. A test
#: belongs here if it takes over about two seconds on a slow host.
SLOW = {
    "test_compiled.py",
    "test_examples.py",
    "test_parallel.py",
    "test_paper.py",
    "test_report.py",
    "test_report_views.py",
    "test_no_process_is_left_behind",
    "test_a_stuck_program_is_ended_with_its_children",
    "test_one_changed_system_among_many_is_refused",
    "test_clean_normal_studies_of_1000_systems_rarely_warn",
    "test_the_error_rate_at_the_hardest_thresholds_is_near_alpha_and_not_above",
    "test_progress_reaches_a_callback_and_a_bar",
    "test_an_edited_model_is_refused_with_the_ways_out",
    "test_an_edited_model_is_refused_by_a_file_of_version_1",
    "test_the_remedy_for_numbas_generator_works_when_compiled",
    "test_a_model_that_runs_only_in_workers_is_left_alone",
    "test_state_is_a_stored_doubt_and_the_checks_do_not_disturb_it",
    "test_kernel_equals_mpp_equals_rf",
    "test_with_support_multipass_equals_single_pass_and_reference",
    "test_with_support_the_error_is_within_alpha_and_nothing_warns",
    "test_forecast_is_within_a_factor_of_two_and_its_n0_within_a_quarter_of_the_best",
    "test_examples_print_what_the_page_shows",
    "test_twenty_kills_lose_little_and_change_nothing",
    "test_ask_and_tell_through_files_end_as_the_simulator_run_directly",
    "test_every_option_agrees_with_the_reference",
    "test_the_kernel_equals_the_reference_under_any_options",
    "test_the_race_equals_the_reference",
    "test_answers_and_bounds_hold_at_every_budget",
    "test_tighten_gives_rfs_answer_at_the_cost_of_its_certificate",
    "test_equalled_bounds_leave_last_alone_in_single_steps_and_scans",
    "test_cuts_threads_and_the_instruction_set_change_no_bit",
    "test_a_split_budget_changes_nothing",
    "test_a_shift_of_1e9_changes_no_decision",
    "test_five_grids_of_fifty_are_never_enumerated",
    "test_a_ratio_has_one_answer_however_its_runs_come",
    "test_a_forecast_of_best_is_within_a_factor_of_two",
    "test_a_gap_under_a_known_objective_survives_interruptions_and_agrees_with_the_reference",
    "test_normal_has_its_distribution_in_the_body_and_both_tails",
    "test_a_baseline_that_changes_between_calls_is_noticed",
    "test_a_file_gives_the_answer_without_its_known_functions",
}


#: More slow ones, which `make test-windows` runs all the same, as they use processes or files.
PLATFORM = {
    "test_workers.py",
    "test_each_worker_loads_the_simulator_once",
    "test_replication_timeout_holds_on_an_executor",
    "test_a_killed_workers_task_is_retried",
    "test_a_replication_that_keeps_killing_workers_is_named",
    "test_no_worker_or_child_of_one_is_left_behind",
    "test_a_simpy_study_is_killed_resumed_and_reused_with_no_run_made_twice",
    "test_the_starters_first_command_answers_without_a_doubt",
    "test_threads_and_simd_change_no_bit",
    "test_a_few_round_trips_end_as_the_simulator_run_directly",
    "test_each_layout_in_each_form",
    "test_an_edit_to_the_winner_alone_is_seen_on_resume_and_between_calls",
    "test_from_init_to_a_report",
    "test_a_setting_changed_between_calls_is_refused_until_it_is_undone",
    "test_an_edited_model_is_refused_and_leaves_no_file",
    "test_runs_that_an_added_system_may_not_reuse_are_left_out_of_the_new_file",
    "test_an_edit_to_one_system_is_seen_before_an_answer_names_it",
    "test_workers_budgets_resumes_and_telling_change_nothing",
    "test_nothing_that_a_model_prints_lands_in_the_json",
    "test_a_timeout_shows_the_command_and_ends_its_other_process_groups",
    "test_results_are_those_of_the_same_model_in_python",
    "test_a_failure_loses_nothing_and_a_changed_script_is_caught",
    "test_a_change_to_a_rare_event_is_seen_in_the_run_that_had_one",
    "test_a_system_that_is_written_another_way_is_replayed_on_resume",
    "test_it_equals_the_same_model_in_python",
    "test_objects_that_hold_something_new_each_run_are_added_again",
    "test_an_edited_model_is_refused_unless_the_description_says_to_go_on",
    "test_one_changed_system_among_many_is_refused_and_a_changed_cache_is_not",
    "test_a_second_writer_is_refused_and_a_reader_is_not",
    "test_systems_that_come_back_from_the_file_are_spot_checked",
    "test_such_a_setting_is_not_taken_for_an_edit_on_resume",
    "test_a_backup_does_not_let_a_second_writer_in",
    "test_under_another_numpy_a_difference_is_only_a_doubt",
    "test_a_study_reopened_many_times_ends_as_one_left_open",
    "test_a_kill_in_the_middle_of_a_save_leaves_the_save_before",
}


def pytest_configure(config):
    config.addinivalue_line("markers", "platform: slow, but run by `make test-windows`")


def pytest_ignore_collect(collection_path, config):
    """Importing Dask and a browser's driver takes seconds."""
    is_slow = collection_path.name in SLOW | PLATFORM
    return (is_slow and config.option.markexpr == "not slow") or None


def pytest_collection_modifyitems(items):
    for item in items:
        if {item.path.name, item.originalname} & (SLOW | PLATFORM):
            item.add_marker(pytest.mark.slow)
        if {item.path.name, item.originalname} & PLATFORM and "dask" not in item.name:
            item.add_marker(pytest.mark.platform)


@pytest.fixture
def doubts_expected():
    """Elsewhere a GuaranteeWarning fails the test."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.GuaranteeWarning)
        yield

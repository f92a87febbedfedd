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

#: Files and tests that `make quick` leaves out, besides those marked slow where they stand.
SLOW = {
    "test_compiled.py",
    "test_examples.py",
    "test_parallel.py",
    "test_paper.py",
    "test_report.py",
    "test_workers.py",
    "test_the_starters_first_command_answers_without_a_doubt",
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
}


#: The slow ones that `make test-windows` runs all the same, since they start and end processes.
PLATFORM = {
    "test_workers.py",
    "test_each_worker_loads_the_simulator_once",
    "test_replication_timeout_holds_on_an_executor",
    "test_a_killed_workers_task_is_retried",
    "test_a_replication_that_keeps_killing_workers_is_named",
    "test_no_worker_or_child_of_one_is_left_behind",
    "test_a_simpy_study_is_killed_resumed_and_reused_with_no_run_made_twice",
    "test_the_starters_first_command_answers_without_a_doubt",
}


def pytest_configure(config):
    config.addinivalue_line("markers", "platform: slow, but run by `make test-windows`")


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.name in SLOW or item.originalname in SLOW:
            item.add_marker(pytest.mark.slow)
        if {item.path.name, item.originalname} & PLATFORM and "dask" not in item.name:
            item.add_marker(pytest.mark.platform)


@pytest.fixture
def doubts_expected():
    """Elsewhere a GuaranteeWarning fails the test."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.GuaranteeWarning)
        yield

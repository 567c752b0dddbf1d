"""A pytest plugin that fails a run in which 5% or more of the tests were skipped."""

import pytest

MOST_SKIPPED = 0.05


def pytest_sessionfinish(session):
    if hasattr(session.config, "workerinput"):  # only the controller knows all the outcomes
        return
    outcomes = session.config.pluginmanager.get_plugin("terminalreporter").stats
    n_skipped = len(outcomes.get("skipped", []))
    n_passed = len(outcomes.get("passed", []))
    if n_skipped >= MOST_SKIPPED * (n_skipped + n_passed):
        print(f"\nToo many tests were skipped: {n_skipped}, while {n_passed} passed.")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED

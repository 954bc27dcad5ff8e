import logging

import mne
import pytest

from sleeplake.operations.quiet_mne import quiet_mne

LOGGER = logging.getLogger("mne")


def test_tasks_that_overlap_stay_quiet_and_give_the_users_level_back():
    first, second = quiet_mne(), quiet_mne()
    with mne.use_log_level("info"):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert LOGGER.level == logging.ERROR
        second.__exit__(None, None, None)
        assert LOGGER.level == logging.INFO


def test_a_task_that_fails_gives_the_level_back():
    with mne.use_log_level("info"):
        with pytest.raises(ZeroDivisionError), quiet_mne():
            _ = 1 / 0
        assert LOGGER.level == logging.INFO

"""Keeping MNE quiet while tasks use it."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_counting = threading.Lock()
_while_used = ExitStack()
_n_users = 0


@contextmanager
def quiet_mne() -> Iterator[None]:
    """MNE has one level of logging for all threads, so only the last to leave restores it.

    With ``verbose=``, the first to finish would let the others print, and the last would leave
    the user's MNE silent.
    """
    import mne

    global _n_users
    with _counting:
        if _n_users == 0:
            _while_used.enter_context(mne.use_log_level("error"))
        _n_users += 1
    try:
        yield
    finally:
        with _counting:
            _n_users -= 1
            if _n_users == 0:
                _while_used.close()

"""A program that says what sleeplake was doing if that ends without warning.

Its input is a line ``[thread, work]`` for each step that begins, with ``null`` when that ends, and
after a crash the report of `faulthandler`. It imports nothing of ours, so that it starts at once.
"""

import json
import re
import signal
import sys
from collections.abc import Iterable


def last_words(lines: Iterable[bytes]) -> str:
    """Word the error for input that has ended. Empty if no step was at work."""
    at_work: dict[int, str | None] = {}
    crashed, fault = None, None
    for line in lines:
        if found := re.search(rb'\[\d+, (null|".*")\]$', line):
            thread, work = json.loads(found[0])
            at_work[thread] = work
        elif found := re.match(rb"Current thread 0x(\w+)", line):
            crashed = int(found[1], 16)
        elif found := re.match(rb"(?:Fatal Python error|Windows fatal exception): (.*\S)", line):
            fault = found[1].decode(errors="replace")
    culprit = at_work.get(crashed or 0)
    works = [culprit] if culprit else sorted(work for work in at_work.values() if work)
    if not works:
        return ""
    how = f"crashed ({fault})" if fault else "was killed, perhaps for lack of memory,"
    if len(works) == 1:
        return (
            f"error: sleeplake {how} while it worked on {works[0]}. Finished work is kept. If it "
            "happens again, mend that step, or run the other recordings without this one.\n"
        )
    return (
        f"error: sleeplake {how} while it worked on several recordings: {'; '.join(works)}. "
        "Finished work is kept. Repeat the run with --workers 1 (workers=1) to find the cause.\n"
    )


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Windows sends Ctrl-C to the whole console
    sys.stderr.buffer.write(last_words(sys.stdin.buffer).encode())

"""Verifying a whole lake, and clearing what can be cleared."""

from collections.abc import Callable, Iterable
from functools import partial

import pandas as pd

from sleeplake.errors import unknown
from sleeplake.execution.progress import Bar, Progress
from sleeplake.execution.scheduling import Scheduler
from sleeplake.recipes.registry import all_steps
from sleeplake.store import verify
from sleeplake.store.layout import Layout, resolve_ids
from sleeplake.store.results import Results
from sleeplake.store.verify import Finding, drop_empty_folders, find_leftovers
from sleeplake.store.writing import task

_COLUMNS = ["recording", "path", "status", "problem", "remedy"]


def verify_lake(
    layout: Layout, given: str | Iterable[str] | None, clean: bool, scheduler: Scheduler
) -> pd.DataFrame:
    """List each piece that is not in order, of the recordings named or of the whole lake."""
    # The log is read first: whatever it names was stored before the folders are listed.
    findings, done = verify.check_runs(layout)
    analyses = [Results(layout, name) for name in layout.analyses()]
    stored = {results.analysis: set(verify.stored_results(results)) for results in analyses}
    checks = _checks(layout, analyses, stored)
    ids = None if given is None else resolve_ids(given, checks)
    for id in ids or ():
        if id not in checks:
            raise unknown("recording", id, checks)

    def check(id: str, progress: Progress) -> list[Finding]:
        return list(scheduler.compute([task("verify", partial(_all, checks[id]))], progress)[0])

    chosen = sorted(checks if ids is None else set(ids))
    with Bar("Verifying", len(chosen)) as bar:
        for found in scheduler.each(check, chosen, bar=bar, samples=0):
            findings += found
    findings += [one for results in analyses for one in verify.check_analysis(results)]
    findings += verify.check_models(layout)
    outputs = {name: step.written({}) for name, step in all_steps().items()}
    outputs |= {name: (name,) for results in analyses for name in results.own_results}
    findings += [*verify.lost_results(layout, done, outputs, stored), *find_leftovers(layout)]
    findings = [one for one in findings if ids is None or one.recording in ids]
    if clean:
        findings = [_cleared(one) for one in findings]
        drop_empty_folders(layout)
    start = len(layout.root.path) + 1
    rows = [(f.recording, f.place.path[start:], f.status, f.problem, f.remedy) for f in findings]
    return pd.DataFrame(sorted(rows), columns=_COLUMNS, dtype="str")


def _checks(
    layout: Layout, analyses: list[Results], stored: dict[str, set[tuple[str, str]]]
) -> dict[str, list[Callable[[], list[Finding]]]]:
    """List what there is to check for each recording."""
    checks: dict[str, list[Callable[[], list[Finding]]]] = {
        id: [partial(verify.check_recording, layout, id)] for id in layout.recordings.children()
    }
    for results in analyses:
        for name, id in sorted(stored[results.analysis]):
            checks.setdefault(id, [partial(verify.without_recording, layout, id)])
            checks[id].append(partial(verify.check_result, results, name, id))
    return checks


def _all(checks: list[Callable[[], list[Finding]]]) -> list[Finding]:
    return [finding for check in checks for finding in check()]


def _cleared(finding: Finding) -> Finding:
    if finding.clear is None:
        return finding
    finding.clear()
    return finding._replace(status="cleared", remedy=finding.afterwards)

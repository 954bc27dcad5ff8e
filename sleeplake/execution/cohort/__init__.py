"""Sharing a cohort's recordings out among threads, processes or the workers of a cluster.

A small night spends its time in Python and in the scheduler. So where recordings outnumber
workers, each is one task, which a worker builds and computes by itself. The others are cut into
many tasks, so that a huge night still uses every worker.
"""

from collections.abc import Callable, Sequence

from sleeplake.execution.cohort.job import STOPPED, Demand, Item, Job, Outcome, Worklist
from sleeplake.execution.cohort.processes import share_among_processes
from sleeplake.execution.progress import Bar, Progress
from sleeplake.execution.scheduling import Scheduler

__all__ = ["STOPPED", "Demand", "Job", "work_through"]


def work_through(
    job: Job[Item, Outcome],
    items: Sequence[Item],
    demands: Sequence[Demand],
    scheduler: Scheduler,
    label: str,
    callback: Callable[[Item, Outcome], None] = lambda item, outcome: None,
) -> list[Outcome]:
    """Return each item's outcome. `callback` gets each as it comes, also if the work stops."""
    with Bar(label, len(items)) as bar:
        worklist = Worklist(job, items, demands, bar, callback)
        if scheduler.cluster:
            from sleeplake.execution.cohort.on_cluster import share_among_workers

            share_among_workers(worklist, scheduler)
        elif not scheduler.is_chosen_by_user:
            share_among_processes(worklist, scheduler)

        def work(index: int, progress: Progress) -> None:
            worklist.finish(index, job.do(items[index], scheduler, progress))

        left = worklist.left()
        scheduler.each(work, left, bar=bar, samples=[demands[i].samples for i in left])
    return worklist.outcomes()

"""Sharing a cohort's recordings out among threads, processes or the workers of a cluster.

A small night spends its time in Python and in the scheduler. So where recordings outnumber
workers, each is one task, which a worker builds and computes by itself. The others are cut into
many tasks, so that a huge night still uses every worker.
"""

from collections.abc import Callable, Sequence

from sleeplake.recipes.cohort.job import STOPPED, Demand, Item, Job, Outcome, Worklist
from sleeplake.recipes.cohort.processes import share_among_processes
from sleeplake.recipes.progress import Bar, Progress
from sleeplake.recipes.scheduling import Scheduler

__all__ = ["STOPPED", "Demand", "Job", "work_through"]


def work_through(
    job: Job[Item, Outcome],
    items: Sequence[Item],
    demands: Sequence[Demand],
    scheduler: Scheduler,
    label: str,
    hear: Callable[[Item, Outcome], None] = lambda item, outcome: None,
) -> list[Outcome]:
    """Each item's outcome. `hear` is told of each as it comes, also if the work is then stopped."""
    with Bar(label, len(items)) as bar:
        worklist = Worklist(job, items, demands, bar, hear)
        if scheduler.cluster:
            from sleeplake.recipes.cohort.on_cluster import share_among_workers

            share_among_workers(worklist, scheduler)
        elif not scheduler.is_chosen_by_user:
            share_among_processes(worklist, scheduler)

        def work(index: int, progress: Progress) -> None:
            worklist.finish(index, job.do(items[index], scheduler, progress))

        left = worklist.left()
        scheduler.each(work, left, bar=bar, samples=[demands[i].samples for i in left])
    return worklist.outcomes()

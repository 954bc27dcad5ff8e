"""Operations on task graphs that keep memory bounded and work shared."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import dask.array as da
import pandas as pd
from dask._task_spec import Alias, DataNode, Task, TaskRef, convert_legacy_graph, cull
from dask.base import get_scheduler
from dask.core import flatten, toposort
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.tokenize import tokenize

KEPT = "kept-"
"""How the names of the tasks begin whose blocks stay in memory."""


def layered(name: str, tasks: dict[Any, Any], needs: list[Any]) -> HighLevelGraph:
    """The graph of the collections that are needed, with these tasks on top."""
    return HighLevelGraph.from_collections(name, tasks, needs)


def replayed(data: da.Array, gate: Delayed) -> da.Array:
    """The same array from a copy of its tasks, none of which starts before `gate` is done.

    This is the job of ``dask.graph_manipulation.bind``, which loses the dependencies of slices.
    """
    token = tokenize(data, gate)
    opened = dask.delayed(_nothing, pure=True)(gate)
    kept = {key: DataNode(key, None) for key in data.dask if str(key[0]).startswith(KEPT)}
    graph = cull(convert_legacy_graph(dict(data.dask) | kept), list(flatten(data.__dask_keys__())))
    renamed: dict[Any, Any] = {}
    tasks: dict[Any, Any] = {}
    for key in toposort(
        graph, {key: node.dependencies & graph.keys() for key, node in graph.items()}
    ):
        node = graph[key]
        copied = {old: renamed[old] for old in node.dependencies if old in renamed}
        if not copied and not isinstance(node, Task):
            continue  # data that is in memory anyway
        new = (f"{key[0]}-{token}", *key[1:]) if isinstance(key, tuple) else f"{key}-{token}"
        renamed[key] = new
        if copied:
            tasks[new] = node.substitute(copied, key=new)
        else:
            tasks[new] = Task(new, _first, node, TaskRef(opened.key))
    name = f"{data.name}-{token}"
    for key in flatten(data.__dask_keys__()):
        tasks.setdefault((name, *key[1:]), Alias((name, *key[1:]), key))
    return da.Array(layered(name, tasks, [data, opened]), name, data.chunks, meta=data._meta)


def wrapping_tasks(wrapper: Callable[..., Any], graph: Any, keys: Any, **options: Any) -> Any:
    """Compute on dask's active scheduler, with ``wrapper(function, ...)`` for each task's call."""
    tasks = convert_legacy_graph(dict(graph.__dask_graph__()))
    for key, one in tasks.items():
        if type(one) is Task:
            tasks[key] = Task(key, partial(wrapper, one.func), *one.args, **one.kwargs)
    return (get_scheduler() or dask.get)(tasks, keys, **options)


def as_delayed(value: Any) -> Any:
    """A lazy array as a `Delayed` with its tasks as they are, so that other results share them."""
    if isinstance(value, Delayed) or not dask.is_dask_collection(value):
        return value
    name = f"gather-{tokenize(value)}"
    task = (partial(_gather, *value.__dask_postcompute__()), value.__dask_keys__())
    return Delayed(name, layered(name, {name: task}, [value]))


def delayed_table(table: Any) -> Delayed:
    """A pandas or dask table as one delayed pandas table, with its ``attrs``."""
    if isinstance(table, pd.DataFrame):
        return dask.delayed(table)
    parts = table.to_delayed(optimize_graph=False)
    return parts[0] if len(parts) == 1 else dask.delayed(pd.concat)(parts, ignore_index=True)


def _gather(finalize: Callable[..., Any], arguments: tuple[Any, ...], results: Any) -> Any:
    return finalize(results, *arguments)


def _nothing(_: Any) -> None:
    return None


def _first(value: Any, _: Any) -> Any:
    return value

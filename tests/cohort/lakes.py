"""Lakes of made-up results, written through the store without any signal."""

from dataclasses import replace

import sleeplake as sl
from benchmarks.cohort import add_recording, provenance
from sleeplake import catalog
from sleeplake.store.results import Results


class MadeUpLake(sl.Lake):
    def __init__(self, path):
        super().__init__(path)
        self._layout.create()
        self.results = Results(self._layout, "default")
        self.results.declare(provenance().parameters)

    def add(self, id, channels=("Fz", "Cz", "Pz"), **meta):
        add_recording(self._layout, id, channels, meta)

    def write(self, name, id, frame, **changes):
        required = [c.name for c in catalog.table(name).columns if not c.optional]
        if frame is not None:
            frame = frame.reindex(columns=list(dict.fromkeys([*required, *frame.columns])))
        self.results.write_table(name, id, frame, replace(provenance(), **changes))

    def write_array(self, name, id, arrays, **changes):
        self.results.write_array(name, id, arrays, replace(provenance(), **changes))


def net(size):
    return [f"E{number}" for number in range(1, size + 1)]

"""The cleaned signal, and a person's review of it."""

from sleeplake.lake.opening import Opening


class Reviewing(Opening):
    pass

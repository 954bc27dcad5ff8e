"""Writing signals and tables to files for other programs."""

from sleeplake.lake.querying import Querying


class Exporting(Querying):
    pass

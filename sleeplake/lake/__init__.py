"""`Lake`, the users' handle on a study. Each module here adds one kind of method to it.

The methods import what they need when called, so that a command loads only its own libraries.
"""

from sleeplake.lake.cohort_arrays import CohortArrays
from sleeplake.lake.excluding import Excluding
from sleeplake.lake.exporting import Exporting
from sleeplake.lake.ingesting import Ingesting
from sleeplake.lake.publishing import Publishing
from sleeplake.lake.querying import Querying
from sleeplake.lake.running import Running
from sleeplake.lake.scoring import Scorers
from sleeplake.lake.viewing import Viewing


class Lake(
    Ingesting, Excluding, Scorers, Viewing, Running, Exporting, Publishing, CohortArrays, Querying
):
    """A study's recordings and results, as plain files in a folder or at an fsspec URL.

    Nothing is written until a recording is ingested. `storage_options` go to fsspec, and are
    never stored.

    >>> lake.recordings()
    ['s01', 's02']
    """

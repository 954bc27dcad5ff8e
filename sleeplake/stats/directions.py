"""Whether people's angles point one way."""

import pandas as pd
import xarray as xr

from sleeplake.errors import SleeplakeError
from sleeplake.model.options import number
from sleeplake.stats import angles, circular
from sleeplake.stats.answers import Account, answer
from sleeplake.stats.means import require_dimension
from sleeplake.stats.people import Nights, require_people


def rayleigh(
    values: xr.DataArray, *, towards: float | None = None, subject: str | None = None
) -> pd.DataFrame:
    """Rayleigh's test of whether people's angles share a direction, for each channel.

    ``mean`` is that direction, and ``strength`` the length of the mean vector, from 0 to 1. If a
    direction was expected beforehand, give it as `towards`, in the values' unit, for the V test.

    >>> import xarray as xr
    >>> phases = sl.stats.as_angle(xr.DataArray([350, 10, 20, 340, 0], dims="recording"), "deg")
    >>> sl.stats.rayleigh(phases).p.round(3).tolist()
    [0.003]
    """
    require_dimension(values, "recording")
    unit = angles.given_unit(values)
    if unit is None:
        raise SleeplakeError(
            f"{values.name!r} holds no angles. Measure a column such as phase_mean_rad, or declare "
            "your own with stats.as_angle."
        )
    nights = Nights.of(angles.as_angle(values, unit), subject)
    sample = nights.means(nights.rows.index).to_numpy()
    require_people(len(sample), 2, "with angles")
    if towards is None:
        test, expected = "Rayleigh's test", None
    else:
        expected = angles.radians(number("towards", towards), unit)
        test = f"the V test towards {towards:g} {unit}"
    sentence = f"A preferred direction of the angles was tested by {test}"
    account = Account(sentence, people=len(sample), averaged=len(nights.rows), subject=subject)
    return answer(nights.cells, circular.rayleigh_test(sample, unit, expected), account)

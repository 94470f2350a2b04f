"""Results of OpenModelica and Dymola: a table of names that points into one matrix of trajectories."""

import re
from collections.abc import Mapping

import numpy as np

from drivers.captures.arrays import ArrayColumn
from drivers.captures.matlab.level4 import Matrix
from drivers.captures.record import MOST_CHANNELS, Column

_UNIT = re.compile(r"\[([^\[\]|:]*)(?:[|:].*)?\]\s*$")
_TRAJECTORIES = 2


def modelica_series(matrices: Mapping[str, Matrix]) -> list[ArrayColumn]:
    """Parameters, which have no trajectory, are left out."""
    form = matrices["Aclass"].lines(transposed=True)
    if form[1] == "1.0":
        names = matrices["names"].lines(transposed=True)
        return [ArrayColumn(Column(name), matrices["data"], 1, (at,)) for at, name in enumerate(names)]
    is_transposed = form[3] == "binTrans"
    names, descriptions = (matrices[key].lines(transposed=not is_transposed) for key in ("name", "description"))
    places = matrices["dataInfo"][()] if is_transposed else matrices["dataInfo"][()].T
    data, axis = matrices[f"data_{_TRAJECTORIES}"], int(not is_transposed)
    series = []
    for name, description, (block, place, *_) in zip(names, descriptions, places.tolist(), strict=True):
        if block in (0, _TRAJECTORIES) and 0 < abs(place) <= data.shape[1 - axis]:
            unit = _UNIT.search(description)
            # An alias of the opposite sign has a negative place.
            column = Column(name, unit[1] if unit else "")
            series.append(ArrayColumn(column, data, axis, (int(abs(place)) - 1,), float(np.sign(place))))
    if len(series) > MOST_CHANNELS:
        series = [each for each in series if each.column.unit in ("s", "V", "A") or each is series[0]]
    return series

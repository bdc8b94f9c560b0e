"""Data frames that R saved as .rds or .RData, through the rdata package."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crlib.errors import DataError, suggestion

SECONDS = {"secs": 1, "mins": 60, "hours": 3_600, "days": 86_400, "weeks": 604_800}


def _floats(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _with_labels(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """A column that the haven package read from Stata or SPSS."""
    column = pd.Series(values if values.dtype.kind in "OU" else _floats(values))
    missing = column.isin(list(attributes.get("na_values", ())))
    if "na_range" in attributes:
        missing |= column.between(*attributes["na_range"])
    column = column.mask(missing)
    column.attrs["labels"] = attributes.get("labels")
    return column


def _data_frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
    """Columns that are themselves lists or matrices are left out."""
    from rdata.conversion import dataframe_constructor

    flat = {
        str(name): x.to_numpy() if isinstance(x, pd.Series) else x
        for name, x in columns.items()
        if getattr(x, "ndim", None) == 1
    }
    frame = dataframe_constructor(flat, attributes)
    frame.attrs["value_labels"] = {
        str(name): dict(zip(named.values.tolist(), map(str, named[named.dims[0]].values)))
        for name, x in columns.items()
        if isinstance(x, pd.Series) and (named := x.attrs["labels"]) is not None
    }
    return frame


CLASSES = {
    "data.frame": _data_frame,
    "Date": lambda x, _: pd.to_datetime(_floats(x), unit="D").to_numpy(),
    "POSIXct": lambda x, _: pd.to_datetime(_floats(x), unit="s").to_numpy(),
    "difftime": lambda x, a: pd.to_timedelta(_floats(x) * SECONDS[a["units"][0]], "s").array,
    "haven_labelled": _with_labels,
}


def read_r(path: Path, name: str | None) -> pd.DataFrame:
    import rdata

    classes: Any = {**rdata.conversion.DEFAULT_CLASS_MAP, **CLASSES}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # rdata warns of each class that it reads as its parent
        found = rdata.read_rds(path, constructor_dict=classes, default_encoding="utf-8")
    objects = found if isinstance(found, Mapping) else {name: found}
    tables = {key: x for key, x in objects.items() if isinstance(x, pd.DataFrame)}
    if not tables:
        raise DataError("The R file holds no data frame. Save one, as with saveRDS(table, file).")
    if name is None and len(tables) > 1:
        raise DataError(f"The file holds the tables {[*map(str, tables)]}. Set the option sheet.")
    if name is not None and name not in tables:
        raise DataError(f"There is no data frame {name!r}. {suggestion(name, tables)}")
    return tables.popitem()[1] if name is None else tables[name]

"""Tables as plain JSON values and back, without loss."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Profiles: TypeAlias = pd.DataFrame | dict[tuple[str, str], pd.DataFrame]


def plain_value(value: Any) -> Any:
    if isinstance(value, list | tuple | np.ndarray):
        return [plain_value(item) for item in value]
    if pd.isna(value):
        return None
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and np.isinf(value):
        return str(value)  # JSON has no infinity
    return value if isinstance(value, bool | int | float | str) else str(value)


def frame_to_plain(frame: pd.DataFrame) -> dict[str, Any]:
    return {
        "index": _index_to_plain(frame.index),
        "columns": [
            {"name": plain_value(name), "dtype": str(column.dtype), "values": plain_value(column.tolist())}
            for name, column in frame.items()
        ],
    }


def frame_from_plain(plain: dict[str, Any]) -> pd.DataFrame:
    index = _index_from_plain(plain["index"])
    columns = {
        column["name"]: pd.Series(column["values"], index=index, dtype=object).astype(column["dtype"])
        for column in plain["columns"]
    }
    return pd.DataFrame(columns, index=index)


def profiles_to_plain(profiles: Profiles) -> Any:
    if isinstance(profiles, pd.DataFrame):
        return frame_to_plain(profiles)
    return [{"key": list(key), **frame_to_plain(frame)} for key, frame in profiles.items()]


def profiles_from_plain(plain: Any) -> Profiles:
    if isinstance(plain, dict):
        return frame_from_plain(plain)
    return {tuple(entry["key"]): frame_from_plain(entry) for entry in plain}


def _index_to_plain(index: pd.Index) -> dict[str, Any]:
    name = plain_value(index.name)
    if isinstance(index, pd.DatetimeIndex):
        zone = None if index.tz is None else str(index.tz)
        return {"name": name, "times": [time.isoformat() for time in index], "zone": zone}
    if isinstance(index, pd.TimedeltaIndex):
        return {"name": name, "seconds": index.total_seconds().tolist()}
    if isinstance(index, pd.PeriodIndex):
        return _index_to_plain(index.to_timestamp())
    return {"name": name, "labels": plain_value(index.tolist())}


def _index_from_plain(plain: dict[str, Any]) -> pd.Index:
    if "labels" in plain:
        labels = [tuple(label) if isinstance(label, list) else label for label in plain["labels"]]
        return pd.Index(labels, name=plain["name"])
    if "seconds" in plain:
        return pd.to_timedelta(plain["seconds"], unit="s").rename(plain["name"])
    times = pd.to_datetime(plain["times"], utc=plain["zone"] is not None, format="ISO8601").rename(plain["name"])
    if plain["zone"] is None:
        return times
    try:
        return times.tz_convert(plain["zone"])
    except KeyError:  # a zone without a portable name: the instants and the first offset remain
        return times.tz_convert(pd.Timestamp(plain["times"][0]).tz)

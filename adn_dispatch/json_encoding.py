"""Tables as plain JSON values and back, without loss."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from adn_dispatch.time_zones import converted

Profiles: TypeAlias = pd.DataFrame | dict[tuple[str, str], pd.DataFrame]


def encode_value(value: Any) -> Any:
    if isinstance(value, list | tuple | np.ndarray):
        return [encode_value(item) for item in value]
    if pd.isna(value):
        return None
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and np.isinf(value):
        return str(value)  # JSON has no infinity
    return value if isinstance(value, bool | int | float | str) else str(value)


def encode_frame(frame: pd.DataFrame) -> dict[str, Any]:
    return {
        "index": _encode_index(frame.index),
        "columns": [
            {"name": encode_value(name), "dtype": str(column.dtype), "values": encode_value(column.tolist())}
            for name, column in frame.items()
        ],
    }


def decode_frame(encoded: dict[str, Any]) -> pd.DataFrame:
    index = _decode_index(encoded["index"])
    columns = {
        column["name"]: pd.Series(column["values"], index=index, dtype=object).astype(column["dtype"])
        for column in encoded["columns"]
    }
    return pd.DataFrame(columns, index=index)


def encode_profiles(profiles: Profiles) -> Any:
    if isinstance(profiles, pd.DataFrame):
        return encode_frame(profiles)
    return [{"key": list(key), **encode_frame(frame)} for key, frame in profiles.items()]


def decode_profiles(encoded: Any) -> Profiles:
    if isinstance(encoded, dict):
        return decode_frame(encoded)
    return {tuple(entry["key"]): decode_frame(entry) for entry in encoded}


def _encode_index(index: pd.Index) -> dict[str, Any]:
    name = encode_value(index.name)
    if isinstance(index, pd.DatetimeIndex):
        zone = None if index.tz is None else str(index.tz)
        return {"name": name, "times": [time.isoformat() for time in index], "zone": zone}
    if isinstance(index, pd.TimedeltaIndex):
        return {"name": name, "seconds": index.total_seconds().tolist()}
    if isinstance(index, pd.PeriodIndex):
        return _encode_index(index.to_timestamp())
    return {"name": name, "labels": encode_value(index.tolist())}


def _decode_index(encoded: dict[str, Any]) -> pd.Index:
    if "labels" in encoded:
        labels = [tuple(label) if isinstance(label, list) else label for label in encoded["labels"]]
        return pd.Index(labels, name=encoded["name"])
    if "seconds" in encoded:
        return pd.to_timedelta(encoded["seconds"], unit="s").rename(encoded["name"])
    times = pd.to_datetime(encoded["times"], utc=encoded["zone"] is not None, format="ISO8601").rename(encoded["name"])
    if encoded["zone"] is None:
        return times
    try:
        # After 2037, two libraries give a name two clocks. The stored offsets show which one it was.
        by_name = times.tz_convert(encoded["zone"])
        is_as_stored = [time.isoformat() for time in by_name] == encoded["times"]
        return by_name if is_as_stored else converted(times, encoded["zone"])
    except KeyError:  # a zone without a portable name: the instants and the first offset remain
        return times.tz_convert(pd.Timestamp(encoded["times"][0]).tz)

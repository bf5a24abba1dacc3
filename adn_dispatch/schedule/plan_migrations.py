"""Bringing the content of an earlier schedule file up to the next format version."""

from collections.abc import Callable
from typing import Any

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.grid.actuators import CURTAILMENT
from adn_dispatch.grid.vintage import Vintage
from adn_dispatch.recourse.rule import at_zero_error

Content = dict[str, Any]


def _from_version_1(content: Content) -> Content:
    """Version 1 kept curtailment apart from the units' set-points, and its curves held the curtailment in full."""
    units, errors = content.pop("controls"), content.pop("sources")
    labels = [[table, index, CURTAILMENT[table]] for table, index in errors["labels"]] + units["labels"]
    set_points = [
        first + second for first, second in zip(errors.pop("planned_relief_mw"), units["values"], strict=True)
    ]
    points = np.array(errors["points_mw"], dtype=float).reshape(len(set_points), -1, errors["breakpoints"])
    rule = content["rule"] and [
        _rule_from_version_1(old, own, len(units["labels"])) for old, own in zip(content["rule"], points, strict=True)
    ]
    # Nor did it mind controllers, controllable on a trafo or ext_grid, or asymmetric profiles.
    content["passive"] = True
    return content | {"actuators": {"labels": labels, "set_points": set_points}, "uncertain": errors, "rule": rule}


def _rule_from_version_1(rule: Content, points: Floats, units: int) -> Content:
    member = np.unique(rule["zone"], return_index=True)[1]
    seen_points = points[member[np.array(rule["seen"], dtype=int)]]
    curve = np.array(rule["curve"], dtype=float).reshape(seen_points.shape)
    curve -= (curve * at_zero_error(seen_points)).sum(axis=1, keepdims=True)
    curve[seen_points[:, -1] <= seen_points[:, 0]] = 0
    return {
        "group": rule["zone"] + [-1] * units,
        "share": rule["share"] + [0.0] * units,
        "acting": rule["acting"],
        "seen": rule["seen"],
        "curve": curve.tolist(),
    }


def _from_version_2(content: Content) -> Content:
    """Up to version 2, every flow was balanced."""
    return content | {"phases": 1}


def _from_version_3(content: Content) -> Content:
    """Up to version 3, no unit was switched off, no peak was priced, and no surplus was capped."""
    vintage = Vintage.PASSIVE if content.pop("passive", False) else Vintage.ALWAYS_ON
    content["uncertain"]["is_capped"] = None
    return content | {"vintage": vintage, "on": None, "peak_mw": 0.0, "costs": content["costs"] | {"peak": 0.0}}


MIGRATIONS: dict[int, Callable[[Content], Content]] = {1: _from_version_1, 2: _from_version_2, 3: _from_version_3}

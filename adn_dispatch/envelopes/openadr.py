"""Envelopes as events of OpenADR 3.1."""

import re
from collections import Counter
from typing import Any

import numpy as np

from adn_dispatch.envelopes.case import EnvelopeCase
from adn_dispatch.envelopes.table import grant_table
from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.connections import DIRECTIONS
from adn_dispatch.problems import listed, warn_of
from adn_dispatch.scenario import Scenario

_OBJECT_ID = re.compile(r"[A-Za-z0-9_-]{1,128}")
_LONGEST_TARGET = 128
_PAYLOADS = [f"{direction.upper()}_CAPACITY_LIMIT" for direction in DIRECTIONS]


def require_exportable(scenario: Scenario, program_id: Any) -> None:
    if not isinstance(program_id, str) or not _OBJECT_ID.fullmatch(program_id):
        raise InputError(f"program_id is {program_id!r}. Give a text of 1 to 128 letters, digits, '_' and '-'.")
    if getattr(scenario.price.index, "tz", None) is None:
        raise InputError(
            "OpenADR needs times with a zone. Index the profiles by time and name the zone: "
            "profiles.tz_localize('Europe/Berlin') or, in a study, the option timezone."
        )


def openadr_events(case: EnvelopeCase, program_id: Any) -> list[dict[str, Any]]:
    require_exportable(case.scenario, program_id)
    start = case.scenario.price.index[0].tz_convert("UTC").isoformat().replace("+00:00", "Z")
    connections = grant_table(case).head(len(case.connections))
    labels = [f"{row.table}_{row.element}" for row in connections.itertuples()]
    by_connection = zip(
        labels,
        _targets(list(connections["name"]), labels),
        np.round(1000 * case.granted_mw, 9).transpose(2, 0, 1),
        strict=True,
    )
    return [
        {
            "programID": program_id,
            "eventName": f"Operating envelope of {label}",
            "targets": [target],
            "payloadDescriptors": [
                {"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": kind, "units": "KW"} for kind in _PAYLOADS
            ],
            "intervalPeriod": {"start": start, "duration": _duration(case.step_hours)},
            "intervals": [_interval(step, each) for step, each in enumerate(limits_kw.tolist())],
        }
        for label, target, limits_kw in by_connection
    ]


def _targets(names: list[str], labels: list[str]) -> list[str]:
    """A name that two connections share would send each the other's limits too."""
    count = Counter(names + [label for label, name in zip(labels, names, strict=True) if label != name])
    is_fit = [bool(name) and count[name] == 1 and len(name) <= _LONGEST_TARGET for name in names]
    if unfit := [label for label, name, fits in zip(labels, names, is_fit, strict=True) if name and not fits]:
        warn_of([f"The target is {listed(unfit)}, because the name is not unique or too long. Rename them."], 4)
    return [name if fits else label for name, label, fits in zip(names, labels, is_fit, strict=True)]


def _interval(step: int, limits_kw: list[float]) -> dict[str, Any]:
    return {
        "id": step,
        "payloads": [{"type": kind, "values": [kw]} for kind, kw in zip(_PAYLOADS, limits_kw, strict=True)],
    }


def _duration(hours: float) -> str:
    minutes, seconds = divmod(round(3600 * hours), 60)
    parts = zip((*divmod(minutes, 60), seconds), "HMS", strict=True)
    return "PT" + "".join(f"{count}{unit}" for count, unit in parts if count)

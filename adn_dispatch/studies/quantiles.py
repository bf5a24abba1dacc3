"""A study's quantiles, which are columns of its profiles' file."""

from collections.abc import Mapping

import pandas as pd

from adn_dispatch.checks import Findings
from adn_dispatch.readers.locations import did_you_mean
from adn_dispatch.readers.tables.cells import column_name
from adn_dispatch.studies.schema import ErrorsSection, ProfilesFile


def quantile_columns(section: ErrorsSection | None) -> list[str]:
    named = (section and section.quantiles) or {}
    return [column_name(column) for by_level in named.values() for column in by_level.values()]


def quantile_tables(
    named: Mapping[str, Mapping[str, str]], table: pd.DataFrame, file: ProfilesFile | None
) -> dict[float, pd.DataFrame]:
    """By level, with a column for each profile."""
    findings, columns = Findings(), list(map(str, table.columns))
    if file and not isinstance(file.scale, int | float | None):
        findings.problems.append(
            "scenario.profiles.scale would scale a profile apart from its quantiles. Give one number."
        )
    by_level: dict[float, dict[str, pd.Series]] = {}
    for profile, own in named.items():
        for level, column in own.items():
            place = f"errors.quantiles.{profile}"
            if missing := [name for name in (profile, column) if column_name(name) not in columns]:
                hint = did_you_mean(missing[0], columns)
                findings.problems.append(f"{place}: the profiles have no column {missing[0]!r}. {hint}")
            elif not level.replace(".", "", 1).isdecimal():
                findings.problems.append(f'{place}: {level!r} is no level. Give one in quotes, such as "0.1".')
            else:
                by_level.setdefault(float(level), {})[column_name(profile)] = table[column_name(column)]
    findings.raise_problems()
    return {level: pd.DataFrame(own) for level, own in by_level.items()}

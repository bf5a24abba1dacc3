"""Numbers, elements and steps as people read them."""

import math
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from adn_dispatch.arrays import Net
from adn_dispatch.scenario import Scenario
from adn_dispatch.uncertainty.beta import BetaErrors
from adn_dispatch.uncertainty.model import ErrorModel
from adn_dispatch.uncertainty.quantiles import QuantileErrors

MISSING = "–"
UNDER_RECOURSE = {
    "rule": "under the rule",
    "as_needed": "under the rule as needed",
    "optimal": "under optimal recourse",
    "none": "without recourse",
}
_UNITS = {"vm_pu": "pu", "percent": "%", "p_mw": "MW", "q_mvar": "Mvar"}
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Without the control characters that break a terminal, a CSV row or a workbook."""
    return _UNPRINTABLE.sub(" ", text)


def element_name(net: Net, table: str, index: int) -> str:
    if table not in net or "name" not in net[table] or index not in net[table].index:
        return ""
    name = net[table].name.at[index]
    return "" if pd.isna(name) is True else printable(str(name))


def element_label(net: Net, table: str, index: int) -> str:
    """Such as "sgen 3: roof". It starts with a word, so no spreadsheet takes it for a formula, a number or a date."""
    return label_of(table, index, element_name(net, table, index))


def limited_element(net: Net, row: Any, most: int = 36) -> str:
    """The element of a row of `Limits.describe`, with its phase."""
    phase = getattr(row, "phase", "")
    return shortened(element_label(net, row.table, row.element), most) + (f", phase {phase}" if phase else "")


def label_of(table: str, index: int, name: str) -> str:
    if table == "net":
        return table
    return f"{table} {index}" if name in ("", str(index)) else f"{table} {index}: {name}"


def shortened(text: str, most: int = 36) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def money(value: float) -> str:
    return f"{round(value, 2) + 0.0:,.2f}" if math.isfinite(value) else MISSING


def amount(value: float, unit: str = "") -> str:
    """To four digits, with no exponent."""
    if not math.isfinite(value):
        return MISSING
    decimals = min(max(3 - math.floor(math.log10(abs(value))), 0), 6) if value else 0
    text = f"{round(value, decimals) + 0.0:,.{decimals}f}"
    return f"{text.rstrip('0').rstrip('.') if decimals else text} {unit}".strip()


def percent(share: float) -> str:
    """A share that is not quite 0 or 1 is never rounded to it."""
    if not math.isfinite(share):
        return MISSING
    distance = min(abs(share), abs(1 - share))
    decimals = min(max(1 - math.floor(math.log10(100 * distance)), 1), 6) if distance else 0
    return f"{100 * share:.{decimals}f} %"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def limit_value(limit: str, value: float) -> str:
    """A value of the quantity that a column such as "max_vm_pu" limits."""
    unit = next((unit for quantity, unit in _UNITS.items() if quantity in limit), "")
    return f"{value:.4f} pu" if unit == "pu" and math.isfinite(value) else amount(value, unit)


def item_words(item: str) -> str:
    return item.replace("_", " ").capitalize()


def method_words(method: str) -> str:
    return "DRO" if method == "dro" else item_words(method)


def step_words(scenario: Scenario, step: int) -> str:
    index = scenario.price.index
    return f"{step} ({index[step]:%H:%M})" if isinstance(index, pd.DatetimeIndex) else str(step)


def step_length(scenario: Scenario) -> str:
    hours = scenario.step_hours
    return amount(hours, "h") if hours >= 1 else amount(60 * hours, "min")


def horizon_words(scenario: Scenario) -> str:
    index = scenario.price.index
    start = f" from {index[0]:%Y-%m-%d %H:%M}" if isinstance(index, pd.DatetimeIndex) else ""
    return f"{counted(len(index), 'step')} of {step_length(scenario)}{start}"


def sample_noun(scenario: Scenario) -> str:
    return "sampled day" if 23 <= len(scenario.price) * scenario.step_hours <= 25 else "sample"


def errors_words(errors: ErrorModel | None) -> str:
    model: Any = errors
    if model is None:
        return "none"
    if isinstance(model, QuantileErrors):
        return f"from the quantiles {', '.join(f'{level:g}' for level in model.quantiles)}, coverage {model.coverage:g}"
    if not isinstance(model, BetaErrors):
        return f"from history, coverage {model.coverage:g}, confidence {model.confidence:g}"
    alpha = model.alpha
    size = ", ".join(f"{v:g} ({name})" for name, v in alpha.items()) if isinstance(alpha, Mapping) else f"{alpha:g}"
    joined = [f", {name} {value:g}" for name in ("correlation", "autocorrelation") if (value := getattr(model, name))]
    return f"Beta({model.a:g}, {model.b:g}), α = {size}{''.join(joined)}"

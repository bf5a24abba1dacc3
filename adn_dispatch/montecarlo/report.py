"""The validator's result."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats
from adn_dispatch.checks import require_integer
from adn_dispatch.display import Displayed
from adn_dispatch.grid.accounts import COST_ITEMS
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.errors import errors_by_table
from adn_dispatch.grid.results import network_tables
from adn_dispatch.montecarlo.accumulator import FIGURES, Extremes
from adn_dispatch.montecarlo.statistics import mean_interval, rate_interval
from adn_dispatch.montecarlo.violations import violation_counts
from adn_dispatch.scheduling.plan import Plan
from adn_dispatch.uncertainty.model import ErrorModel, Sampler


class Report(Displayed):
    """How a schedule fared on sampled horizons. `validate` makes it. Intervals are at 95 % confidence.

    Attributes:
        schedule: The schedule that was tested, or the envelopes.
        errors: The error model that the samples were drawn from.
        recourse: The recourse that acted.
        samples: A row a sample: `cost`, `min_vm_pu`, `max_vm_pu`, `max_loading_percent`, `converged`, `violated`,
            `violated_steps`, `outside_range_steps`, `curtailed_mwh`, `shed_mwh`, and `cost_<item>` for each item of
            `Schedule.costs`. Where taps move, also `tap_operations`, in single steps, and `hunting_steps`.
        ignored_controllers: By kind, the indices of the net's controllers that are not modelled and did not act.
    """

    _view = "adn_dispatch.reporting.notebook:report_html"

    def __init__(
        self,
        schedule: Any,
        plan: Plan,
        errors: ErrorModel | None,
        recourse: str,
        sampler: Sampler,
        figures: Floats,
        extremes: Extremes,
        ignored_controllers: dict[str, list[int]] | None = None,
        omissions: Sequence[str] = (),
    ) -> None:
        self.schedule, self.errors, self.recourse = schedule, errors, recourse
        self.samples = sample_table(figures, plan.case)
        self.ignored_controllers = ignored_controllers or {}
        self._plan, self._omissions = plan, omissions
        self._case, self._sampler, self._extremes = plan.case, sampler, extremes

    def __repr__(self) -> str:
        verdict = f"{self.violation_rate:.2%} violated with recourse {self.recourse!r}, mean cost {self.mean_cost:,.2f}"
        left_out = f". Not honoured: {' '.join(self._omissions)}" if self._omissions else ""
        return f"<Report {len(self.samples):,} samples, {verdict}{left_out}>"

    @property
    def violation_rate(self) -> float:
        """The share of samples that break a limit, do not converge, or have a hunting tap, at any step."""
        return float(self.samples.violated.mean())

    @property
    def violation_rate_interval(self) -> tuple[float, float]:
        """The exact interval of `violation_rate`, by Clopper and Pearson."""
        low, high = rate_interval(int(self.samples.violated.sum()), len(self.samples))
        return float(low), float(high)

    @property
    def mean_cost(self) -> float:
        """The mean cost of the samples that converged at every step; the others have no cost."""
        return float(self.samples.cost.mean())

    @property
    def mean_cost_interval(self) -> tuple[float, float]:
        """Student's interval of `mean_cost`."""
        return mean_interval(self.samples.cost.to_numpy())

    @property
    def outside_range_rate(self) -> float:
        """The share of all steps at which some error lay outside the range that the schedule was made for."""
        return float(self.samples.outside_range_steps.mean() / self._case.steps)

    @cached_property
    def violations(self) -> pd.DataFrame:
        """A row for each limit, element and step that was broken: how often, and how far at worst.

        The columns are `table`, `element`, `limit`, `bound`, `step`, `worst`, `excess`, `samples`, `rate`, `rate_low`
        and `rate_high`. Flows that did not converge have the limit "convergence". On three phases there is a `phase`.
        """
        table = violation_counts(self._case, self._extremes)
        low, high = rate_interval(table.samples.to_numpy(int), len(self.samples))
        table = table.assign(rate=table.samples / len(self.samples), rate_low=low, rate_high=high)
        return table.sort_values(["samples", "excess"], ascending=False, ignore_index=True)

    @cached_property
    def lowest(self) -> dict[str, pd.DataFrame]:
        """The lowest voltage, loading and exchange over all samples, keyed and shaped like `Schedule.output`."""
        return self._tables(self._extremes.lowest, np.min)

    @cached_property
    def highest(self) -> dict[str, pd.DataFrame]:
        """The counterpart of `lowest`."""
        return self._tables(self._extremes.highest, np.max)

    def error_mw(self, sample: int, step: int) -> dict[str, pd.Series]:
        """One sample's errors at one step.

        Args:
            sample: A row of `samples`.
            step: Counted from 0.

        Returns:
            The outcomes less the forecasts, in the form that `Schedule.apply` takes.
        """
        sample = require_integer("sample", sample, 0, len(self.samples) - 1)
        step = require_integer("step", step, 0, self._case.steps - 1)
        return errors_by_table(self._case, self._sampler(sample, 1)[step, :, 0])

    def _tables(self, extreme: Floats, of_phases: Callable[..., Floats]) -> dict[str, pd.DataFrame]:
        return network_tables(self._case, np.where(np.isfinite(extreme), extreme, np.nan).T, of_phases)


def sample_table(figures: Floats, case: Case) -> pd.DataFrame:
    """A row a sample, from figures [figure, sample], which it takes over without a copy."""
    figure = dict(zip(FIGURES, figures, strict=True))
    solved = np.isfinite(figure["min_vm_pu"])
    for name in ("min_vm_pu", "max_vm_pu", "max_loading_percent"):
        figure[name][~solved] = np.nan
    columns = {
        "cost": sum(figure[f"cost_{item}"] for item in COST_ITEMS),
        **{name: figure.pop(name) for name in ("min_vm_pu", "max_vm_pu", "max_loading_percent")},
        "converged": figure.pop("diverged_steps") == 0,
        "violated": figure["violated_steps"] > 0,
        **{name: figure.pop(name).astype(np.int32) for name in ("violated_steps", "outside_range_steps")},
    }
    figure["hunting_steps"] = figure["hunting_steps"].astype(np.int32)
    if not case.network.taps.is_transformer.any():
        del figure["tap_operations"], figure["hunting_steps"]
    return pd.DataFrame(columns | figure, copy=False).rename_axis("sample", copy=False)

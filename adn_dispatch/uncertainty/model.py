"""What every error model is given, and what it provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from adn_dispatch.arrays import Floats, Ints, Strings
from adn_dispatch.uncertainty.ambiguity import Ambiguity

Sampler = Callable[[int, int], Floats]
"""(first sample's number, count) -> errors [step, uncertain, sample] in MW. A sample depends on its number alone."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """The elements whose power is uncertain. An error is the outcome less the forecast."""

    table: Strings  # [uncertain] "sgen" or "load", or their asymmetric kin
    index: Ints  # [uncertain] in that table
    kind: Strings  # [uncertain] "pv", "wind", "load", or in envelopes "connection"
    profile: Strings  # [uncertain] the `profile` column, or "" where absolute profiles name none
    p_mw: Floats  # [step, uncertain]
    mw_per_unit: Floats  # [uncertain] MW for a profile value of 1: p_mw × scaling, or scaling for absolute profiles
    max_p_mw: Floats  # [uncertain] cap on the outcome, inf where there is none
    absolute: bool  # whether the scenario's profiles are absolute values and not factors
    time: pd.Index  # [step] the profiles' index
    step_hours: float


class ErrorModel(ABC):
    """A description of forecast errors that serves the scheduler and the validator. Outcomes respect `max_p_mw`."""

    @abstractmethod
    def _ambiguity(self, forecast: Forecast, cutoffs: Sequence[float] | None) -> Ambiguity:
        """The set (21). `cutoffs` are ascending fractions of the range; None leaves them to the model."""

    @abstractmethod
    def _sampler(self, forecast: Forecast, seed: int) -> Sampler:
        """A picklable, thread-safe source of whole horizons."""

    def _with_rows(self, change: Callable[[pd.DataFrame], pd.DataFrame], time: pd.Index) -> "ErrorModel":
        """For a scenario whose tables, with the rows `time`, undergo that change."""
        return self

    @abstractmethod
    def _encode(self) -> dict[str, Any]:
        """JSON values from which the class method `_decode` rebuilds the model; "model" names the class."""

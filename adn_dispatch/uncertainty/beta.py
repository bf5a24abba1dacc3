"""β-distributed errors in proportion to the forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.special import betaincc, betaincinv, ndtr

from adn_dispatch.arrays import Floats
from adn_dispatch.checks import Findings, listed, require_number
from adn_dispatch.uncertainty.ambiguity import PAPER_CUTOFFS, Ambiguity, breakpoints
from adn_dispatch.uncertainty.draws import NORMAL_GRID, copula_draws
from adn_dispatch.uncertainty.model import ErrorModel, Forecast, Sampler


@dataclass(frozen=True)
class BetaErrors(ErrorModel):
    """Errors with a mean of zero and a Beta(a, b) distribution, in proportion to the forecast.

    Args:
        alpha: How far an outcome can lie from its forecast, as a share of it from 0 to 1. A number, or a dict with one
            for each uncertain profile.
        a: The first shape parameter. With `b`, 4 gives a bell, 1 a flat and 0.5 a U-shaped density.
        b: The second. Where the two differ, only the longer tail reaches `alpha`.
        correlation: Between the elements of one kind (PV, wind, load), from 0 to 1, through a Gaussian copula. It
            changes only the samples: the ambiguity set assumes nothing about dependence.
        autocorrelation: The same between neighbouring steps.
    """

    alpha: float | Mapping[str, float]
    a: float = 4
    b: float = 4
    correlation: float = 0
    autocorrelation: float = 0

    def __post_init__(self) -> None:
        findings = Findings()
        for name, low, high in (("a", 0.01, 1e3), ("b", 0.01, 1e3), ("correlation", 0, 1), ("autocorrelation", 0, 1)):
            with findings.collecting():
                object.__setattr__(self, name, require_number(name, getattr(self, name), low, high))
        with findings.collecting():
            if isinstance(self.alpha, Mapping):
                shares = {name: require_number(f"alpha[{name!r}]", share, 0, 1) for name, share in self.alpha.items()}
                object.__setattr__(self, "alpha", shares)
            else:
                object.__setattr__(self, "alpha", require_number("alpha", self.alpha, 0, 1))
        findings.raise_problems()

    @property
    def _centre(self) -> float:
        return self.a / (self.a + self.b)

    def _ambiguity(self, forecast: Forecast, cutoffs: Sequence[float] | None) -> Ambiguity:
        scale = self._scale_mw(forecast)
        high = np.minimum(scale * (1 - self._centre), forecast.max_p_mw - forecast.p_mw)
        clipped = self._mean_excess(high, scale)
        points = breakpoints(-scale * self._centre, -clipped, high, PAPER_CUTOFFS if cutoffs is None else cutoffs)
        return Ambiguity(points, self._mean_excess(points, scale[..., None]) - clipped[..., None])

    def _sampler(self, forecast: Forecast, seed: int) -> Sampler:
        return partial(
            copula_draws,
            seed,
            group=np.unique(forecast.kind, return_inverse=True)[1],
            correlation=self.correlation,
            autocorrelation=self.autocorrelation,
            marginal=_quantiles(self.a, self.b) - self._centre,
            scale=self._scale_mw(forecast),
            ceiling=np.ascontiguousarray(forecast.max_p_mw - forecast.p_mw),
        )

    def _encode(self) -> dict[str, Any]:
        return {"model": "beta", **asdict(self)}

    @classmethod
    def _decode(cls, encoded: dict[str, Any]) -> "BetaErrors":
        return cls(**{key: value for key, value in encoded.items() if key != "model"})

    def _scale_mw(self, forecast: Forecast) -> Floats:
        """[step, uncertain] The width of the range: the error is this times (X − E X), with X ~ Beta(a, b)."""
        reach = max(self._centre, 1 - self._centre)
        return np.ascontiguousarray(self._alphas(forecast) * np.abs(forecast.p_mw) / reach)

    def _mean_excess(self, cutoff: Floats, scale: Floats) -> Floats:
        """E max(v − cutoff, 0) in closed form, from the incomplete beta function."""
        x = np.clip(cutoff / np.where(scale > 0, scale, 1) + self._centre, 0, 1)
        shape, (x, place) = x.shape, np.unique(x, return_inverse=True)  # most elements are alike but for their size
        place = place.reshape(shape)
        return scale * (self._centre * betaincc(self.a + 1, self.b, x) - x * betaincc(self.a, self.b, x))[place]

    def _alphas(self, forecast: Forecast) -> Floats:
        if not isinstance(self.alpha, Mapping):
            return np.full(len(forecast.profile), self.alpha)
        used = {str(name) for name in forecast.profile}
        findings = Findings()
        if missing := sorted(used - set(self.alpha)):
            findings.problems.append(
                f"alpha has no entry for the profile {listed(map(repr, missing))}. Add it; 0 means no error."
            )
        if unknown := [name for name in self.alpha if name not in used]:
            findings.problems.append(
                f"alpha names the profile {listed(map(repr, unknown))}, which no uncertain element follows. "
                f"Use only {listed(map(repr, sorted(used)))}."
            )
        findings.raise_problems()
        return np.array([self.alpha[name] for name in forecast.profile], dtype=float)


@lru_cache(maxsize=32)
def _quantiles(a: float, b: float) -> Floats:
    lower = betaincinv(a, b, ndtr(NORMAL_GRID))
    upper = 1 - betaincinv(b, a, ndtr(-NORMAL_GRID))
    return np.where(NORMAL_GRID < 0, lower, upper)

"""Sampled uses of envelopes."""

import numpy as np

from adn_dispatch.arrays import Floats, Ints

_STREAM = 23  # keeps these draws apart from the errors of the same seed
_LEANING = 2.0  # beyond 1, the customers of a phase can all be at the same end


def draw_uses(seed: int, granted_mw: Floats, phase: Ints, first: int, count: int) -> Floats:
    """[step, connection, sample] The imported power, for grants [step, direction, connection].

    Independent customers would never come near a corner. So at each step, those of a phase lean towards one end
    together, and scatter around it by an amount that is drawn too.
    """
    steps, _, connections = granted_mw.shape
    place = np.empty((count, steps, connections))  # −1 is the full export, and 1 the full import
    for sample in range(count):
        random = np.random.default_rng([seed, _STREAM, first + sample])
        leaning = random.uniform(-_LEANING, _LEANING, (steps, phase.max() + 1))[:, phase]
        place[sample] = leaning + random.uniform(0, _LEANING, (steps, 1)) * random.uniform(-1, 1, leaning.shape)
    share = (np.clip(place, -1, 1).transpose(1, 2, 0) + 1) / 2
    return share * granted_mw[:, 0, :, None] - (1 - share) * granted_mw[:, 1, :, None]

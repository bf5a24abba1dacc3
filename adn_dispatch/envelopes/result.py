"""The envelopes that a user gets, and their file."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Net
from adn_dispatch.display import Displayed
from adn_dispatch.envelopes.case import EnvelopeCase, read_envelope_case
from adn_dispatch.envelopes.openadr import openadr_events
from adn_dispatch.envelopes.plan import EnvelopePlan
from adn_dispatch.envelopes.table import grant_table, grants_of
from adn_dispatch.files import SealedFormat, write_atomically
from adn_dispatch.grid.connections import DIRECTIONS
from adn_dispatch.grid.live.snapshot import decode_net, encode_net
from adn_dispatch.json_encoding import decode_frame, encode_frame
from adn_dispatch.proof.result import StepResult
from adn_dispatch.scenario import Scenario
from adn_dispatch.scenario_encoding import decode_scenario, encode_scenario

ENVELOPES_FILE = SealedFormat("envelopes", version=1, what="a file of envelopes", writer="Envelopes.save")


@dataclass(eq=False, repr=False)
class Envelopes(Displayed):
    """What each flexible connection may draw and feed in at each step. `operating_envelopes` makes them.

    Attributes:
        table: A row for each `step` and connection, with its `table`, `element` and `name`, and its limits `import_mw`
            and `export_mw`. You may edit the limits. Every check and every export reads them from here.
        fairness: How the net's room was shared.
        binding_limits: Why the envelopes were not made wider. A row for each `step` and each limit of the net that
            binds, with the `direction` that it restrains. At each step, the most restraining comes first.
    """

    table: pd.DataFrame
    fairness: str
    binding_limits: pd.DataFrame
    _case: EnvelopeCase
    _proofs: tuple[StepResult, ...] = ()

    _view = "adn_dispatch.reporting.notebook:envelopes_html"

    def __repr__(self) -> str:
        return f"<Envelopes {self.fairness}, {self._case.steps} steps, {len(self._case.connections):,} connections>"

    @property
    def phases(self) -> int:
        """3 if they keep the limits on each phase, and 1 if they take the net as balanced."""
        return self._case.network.phases

    @property
    def scenario(self) -> Scenario:
        """A copy of the scenario that they were made for."""
        return replace(self._case.scenario)

    @property
    def notes(self) -> list[str]:
        """The defaults that stood in for missing input."""
        return list(dict.fromkeys(self._case.findings.notes))

    @property
    def energy(self) -> pd.DataFrame:
        """What they are worth, in a row for import and a row for export, summed over the connections and the steps.

        `granted_mwh` is the energy that the envelopes allow, and `max_mwh` the energy at the connections' maxima.
        `fixed_mwh` is what the best limits allow that stay the same at all steps, with the same fairness. These
        limits are computed on first use.
        """
        case = self._granted
        by_step = {"granted_mwh": case.granted_mw, "fixed_mwh": self._fixed_mw, "max_mwh": case.connections.most_mw}
        columns = {name: np.broadcast_to(mw, case.granted_mw.shape).sum(axis=(0, 2)) for name, mw in by_step.items()}
        return case.step_hours * pd.DataFrame(columns, pd.Index(DIRECTIONS, name="direction"))

    def apply(self, net: Net, step: int, error_mw: Mapping[str, Any] | None = None) -> None:
        """Write one use of a step's envelopes into `net`, ready for `runpp` or `runpp_3ph`.

        Args:
            net: The net that the envelopes were made for, or a copy.
            step: Counted from 0.
            error_mw: As in `Schedule.apply`, and as a `Certificate` and a `Report` give it. A connection's entry is its
                whole `p_mw`, with the sign of its table. Missing means 0.
        """
        self._plan.apply(net, step, error_mw, None)

    def to_openadr(self, program_id: str) -> list[dict[str, Any]]:
        """The envelopes as events of OpenADR 3.1, in kW. Nothing is sent anywhere.

        Args:
            program_id: The program that the events belong to.

        Returns:
            An event for each connection. Its target is the connection's `name`, or else a label such as "sgen_3".

        Raises:
            InputError: The scenario has no times, or its times have no zone.
        """
        return openadr_events(self._granted, program_id)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one JSON file that also holds the net's tables and the scenario. `load_envelopes` reads it.

        Args:
            path: The file, which is replaced atomically.
        """
        content = {
            "fairness": self.fairness,
            "table": encode_frame(grant_table(self._granted)),
            "binding_limits": encode_frame(self.binding_limits),
            "scenario": encode_scenario(self._case.scenario),
            "net": encode_net(self._case.net),
            "phases": self.phases,
        }
        write_atomically(path, ENVELOPES_FILE.sealed(content))

    @property
    def _granted(self) -> EnvelopeCase:
        """As the table stands now."""
        return replace(self._case, granted_mw=grants_of(self.table, self._case))

    @property
    def _plan(self) -> EnvelopePlan:
        return EnvelopePlan.of(self._granted, self._proofs)

    @cached_property
    def _fixed_mw(self) -> Floats:
        from adn_dispatch.envelopes.fixed_limits import fixed_grants  # only this needs a solver

        return fixed_grants(self._granted, self.fairness)


def load_envelopes(path: str | os.PathLike[str]) -> Envelopes:
    """Read stored envelopes.

    Args:
        path: A file that `Envelopes.save` wrote, in this release or an earlier one.

    Returns:
        The envelopes, with their scenario.
    """
    _, content = ENVELOPES_FILE.opened(ENVELOPES_FILE.read(path), str(path))
    case = read_envelope_case(decode_net(content["net"]), decode_scenario(content["scenario"]), content["phases"])
    table, binding = (decode_frame(content[name]).reset_index(drop=True) for name in ("table", "binding_limits"))
    return Envelopes(table, content["fairness"], binding, case)

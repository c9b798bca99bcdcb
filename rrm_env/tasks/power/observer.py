"""The observation of power control: a row for each subchannel of a site."""

from collections.abc import Sequence

import numpy as np

from rrm_env.cell.report import Report, kernel_inputs_for, site_state
from rrm_env.cell.simulator import Simulator
from rrm_env.cell.state import Config, Interference, SchedulerState
from rrm_env.numerics.arrays import Ints, Singles
from rrm_env.numerics.threads import BoundKernel
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.observer import Observer
from rrm_env.tasks.power.actions import PowerMode
from rrm_env.tasks.power.features import ALL, PRICING_FEATURES, observe_subchannels, subchannel_feature_names
from rrm_env.tasks.power.pricing import best_responses, empty_responses


class SubchannelObserver(Observer):
    """Under `full`, a row ends with every user's value on that subchannel."""

    row_kind, full_kind, row_letter = "subchannels", "users", "N"
    free_defaults = True  # they only follow `network.neighbours`

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._mode = PowerMode(scenario)
        self._columns = np.full(self.width, -1, np.int64)
        self._priced = [(column, name) for column, name in self.built_in if name in PRICING_FEATURES]
        for column, name in self.built_in:
            if name not in PRICING_FEATURES:
                self._columns[column] = subchannel_feature_names().index(name)
        self._columns[len(self.names) :] = ALL + np.arange(self.width - len(self.names))

    @staticmethod
    def known_features(scenario: Scenario) -> Sequence[str]:
        return (*subchannel_feature_names(), *PRICING_FEATURES)

    @classmethod
    def default_features(cls, scenario: Scenario) -> tuple[str, ...]:
        return subchannel_feature_names(scenario.network.neighbours)

    def bound_to(self, simulator: Simulator, rows: Singles) -> BoundKernel:
        assert simulator.coupling is not None
        coupling = simulator.coupling
        arrays = simulator.scheduler_state, coupling.others, coupling.back, coupling.reported, rows
        observe = self._observe_with_prices if self._priced else observe_subchannels
        return simulator.bind(observe, (simulator.config, self._columns), arrays)

    def fill(self, report: Report, rows: Singles) -> None:
        config, state = kernel_inputs_for(self.scenario, report)
        known = site_state(report)
        self._observe_with_prices(
            config, self._columns, state, known.others, known.back, known.reported, rows
        )

    def _observe_with_prices(
        self,
        config: Config,
        columns: Ints,
        state: SchedulerState,
        others: Ints,
        back: Ints,
        reported: Interference,
        rows: Singles,
    ) -> None:
        observe_subchannels(config, columns, state, others, back, reported, rows)
        if self._priced:
            best_responses(
                config, 1.0, state, others, back, reported, found := empty_responses(*rows.shape[:2])
            )
            usual = found.value.mean(axis=1, keepdims=True) + 1e-300
            price, gain = found.price.clip(0), found.gain.clip(0)
            features = {
                "price": price / (price + usual),
                "best_response": self._mode.of_watts(found.watts),
                "response_gain": gain / (gain + usual),
            }
            for column, name in self._priced:
                rows[:, :, column] = features[name]

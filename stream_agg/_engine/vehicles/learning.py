"""What the stream teaches about its sensors and vehicles, so that no user has to tune it."""

import math

import numpy as np

from stream_agg._compiled import kernel
from stream_agg._engine.vehicles.evidence import grown
from stream_agg._engine.vehicles.motion import MODE_PRIOR
from stream_agg._engine.vehicles.records import ANONYMOUS, MODES, STILL, Store
from stream_agg._engine.vehicles.skew import SHIFTS
from stream_agg._model.config import Config

SENSOR = np.dtype(
    [
        # Logs of the true variance over the first guess: position, velocity; each still, moving.
        ("log_noise", "f8", (2, 2)),
        ("false", "f8"),  # fading counts of its false alarms and true reports
        ("true", "f8"),
        ("clock_offset", "f8"),
        ("shift_votes", "f8", SHIFTS),
        ("shift_voters", "f8"),
    ]
)

_CROWDING = 2.0
_LIFETIME = 2.0  # windows
_FIRST_FALSE_SHARE, _FIRST_WEIGHT = 0.05, 20.0
_LEAST_COINCIDENCE = 1e-4
_LEAST_FALSE_SHARE = 0.002
# Noise is set so that this share of squared innovations passes the bar, as for a Gaussian.
_BAR_SHARE = 0.2
_DISTRUST = 0.08
_BAR = -2 * math.log(_BAR_SHARE)
_LOG_NOISE_LIMITS = (np.log([[0.01], [1e-4]]), np.log([[100.0], [25.0]]))


@kernel
def _tally(
    store: Store, places: np.ndarray, noise: np.ndarray, agile: np.ndarray, gaps: np.ndarray
) -> None:
    """Count, for rows in clusters that are surely real, the innovations and those past the bar."""
    for place in places:
        row, state = store.rows[place], store.states[place]
        if store.clusters[row.cluster].score < 5 or state.reports < 3:
            continue
        if row.sensor == ANONYMOUS:
            gaps[0 if state.last_gap else 1] += 1
        moving = 0 if state.weight[STILL] > 0.5 else 1
        for part in range(2):
            if state.surprise[part] >= 0:
                noise[row.sensor, part, moving, 0] += 1
                noise[row.sensor, part, moving, 1] += state.surprise[part] > _BAR
        for mode in range(MODES):
            agile[mode] += state.weight[mode]


class Habits:
    """Starts from the configuration's scales, and moves to what the reports show."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self.sensors = np.zeros(1, SENSOR)
        self.began: float | None = None
        self.usual_gap = config.window.length_s
        self.gap_shape = 0.5
        self.log_agility = 0.0
        self.coincidence = 0.2

    def meet_sensors(self, count: int, new: list[int]) -> None:
        if count > len(self.sensors):
            self.sensors = grown(self.sensors, 2 * count)
        if new:
            self.sensors[new] = 0

    def stamp(self, rows: np.ndarray, variance: np.ndarray) -> None:
        """Write on new rows what is expected of them. `variance` is what their reports state."""
        vehicles, sensors = self._config.vehicles, self.sensors[rows["sensor"]]
        rows["time"] = rows["stamp"] - sensors["clock_offset"]
        noise = np.exp(sensors["log_noise"])
        rows["position_variance"] = variance[:, None] * noise[:, 0]
        rows["velocity_variance"] = (0.05 * vehicles.max_speed_mps) ** 2 * noise[:, 1]
        rows["usual_gap"], rows["gap_shape"] = self.usual_gap, self.gap_shape
        rows["coincidence"] = self.coincidence + _LEAST_COINCIDENCE
        # White acceleration that holds for a twentieth of the time to reach top speed.
        agility = 0.05 * vehicles.accel_mps2 * vehicles.max_speed_mps
        rows["agility"] = agility * math.exp(self.log_agility)

        # Vehicles keep roughly a fifth of a turning distance apart, or more than sensors blur.
        spacing = 0.2 * vehicles.max_speed_mps**2 / vehicles.accel_mps2
        density = 1 / np.maximum(spacing**2, 100 * variance)
        false_share = (sensors["false"] + _FIRST_FALSE_SHARE * _FIRST_WEIGHT) / (
            sensors["true"] + _FIRST_WEIGHT
        )
        false_share = np.clip(false_share, _LEAST_FALSE_SHARE, 3.0)
        rows["log_clutter"] = np.log(density * false_share / self.usual_gap)
        # When a feed begins, every vehicle in it is new, and they stand closer than on average.
        if self.began is None:
            self.began = float(rows["time"].min())
        unseen = np.exp(-np.maximum(rows["time"] - self.began, 0) / (2 * self.usual_gap))
        births = _CROWDING * unseen / self.usual_gap + 1 / (
            _LIFETIME * self._config.window.length_s
        )
        rows["log_birth"] = np.log(density * births)

    def learn_noise(self, store: Store, places: np.ndarray) -> None:
        noise, agile = np.zeros((len(self.sensors), 2, 2, 2)), np.zeros(MODES)
        gaps = np.zeros(2)
        _tally(store, places, noise, agile, gaps)
        apart, at_once = gaps.tolist()
        self.coincidence += (at_once - self.coincidence * (apart + at_once)) / (
            apart + at_once + 20
        )
        seen, past_bar = noise[..., 0], noise[..., 1]
        # Mixing up neighbours looks like noise too, and more noise mixes up more. So it takes more
        # to go above what a sensor states.
        share = _BAR_SHARE + np.clip(self.sensors["log_noise"], 0.0, _DISTRUST)
        step = 2.0 * (past_bar - share * seen) / (seen + 50)
        self.sensors["log_noise"] = np.clip(self.sensors["log_noise"] + step, *_LOG_NOISE_LIMITS)
        # Raise the ladder of modes while its top is used more than its prior says. It never falls
        # below the configured one, for a calm spell says nothing of the next halt or turn.
        gentle, hard = agile[1] / MODE_PRIOR[1], agile[-1] / MODE_PRIOR[-1]
        shift = 0.3 * (hard - gentle) / (hard + gentle + 200)
        self.log_agility = min(max(self.log_agility + shift, 0.0), 3.0)

    def learn_false_alarms(self, sensors: np.ndarray, existence: np.ndarray) -> None:
        """From rows that are old enough to have been confirmed."""
        fade = 1 - 0.5 * self._config.window.tick_s / self._config.window.length_s
        for name, weights in (("true", existence), ("false", 1 - existence)):
            counted = np.bincount(sensors, weights, len(self.sensors))
            self.sensors[name] = fade * self.sensors[name] + counted
        self.sensors["shift_votes"] *= fade**4
        self.sensors["shift_voters"] *= fade**4

    def learn_gaps(self, sizes: np.ndarray, summaries: np.ndarray) -> None:
        spans = summaries["last_seen"] - summaries["first_seen"]
        known = (sizes >= 3) & (summaries["existence"] > 0.9) & (spans > 0)
        if known.any():
            gaps = sizes[known] - 1
            rates = gaps / spans[known]
            mean = rates.mean()
            self.usual_gap = float(1 / mean)
            # A gamma's shape is mean² / variance. A few vehicles cannot show that all are alike.
            spread = (((rates / mean - 1) ** 2).sum() + 2) / (len(rates) + 1)
            self.gap_shape = float(min(max(1 / spread, 0.3), 10.0))

"""Draws method.png from a simulated company and the real engine. It needs the `bench` extra."""

from pathlib import Path

import numpy as np
from matplotlib import pyplot

from stream_agg import Config, Engine
from stream_agg._sim.feed import simulate
from stream_agg._sim.scenario import Scenario

config = Config.from_dict({"window": {"length_s": 60}, "vehicles": {"min_reports": 3}})
reports = simulate(config, Scenario("open", seed=2, duration_s=120)).reports
picture = Engine(config).push(reports)[-1]
entities = {entity.id: entity for entity in picture.entities}
company = next(e for e in picture.entities if e.level == "company" and len(e.members) == 4)
platoons = [entities[member] for member in company.members]
vehicles = [entities[member] for platoon in platoons for member in platoon.members]
window = {r["id"]: r for r in reports if picture.time - 60 < r["time"] <= picture.time}


def points(ids):
    """Seconds before the tick, and metres east of the company."""
    east = np.array([window[i]["lon"] - company.lon for i in ids]) * np.cos(np.radians(company.lat))
    return np.array([window[i]["time"] - picture.time for i in ids]), 111_300 * east


figure, (raw, chained, grouped) = pyplot.subplots(1, 3, figsize=(12, 4.6), sharex=True, sharey=True)
raw.set(title="1. Reports of a column", ylabel="metres east")
raw.scatter(*points([m for vehicle in vehicles for m in vehicle.members]), s=7, color="0.35")
chained.set_title("2. Spins choose vehicles")
for vehicle in vehicles:
    chained.plot(*points(vehicle.members), ".-", markersize=5, linewidth=0.7)
grouped.set_title("3. Templates choose platoons")
for number, platoon in enumerate(platoons):
    paths = [points(entities[member].members) for member in platoon.members]
    for path in paths:
        grouped.plot(*path, color=f"C{number}", linewidth=1.2)
    label = f"{platoon.type.replace('_', ' ')}\nfit {platoon.fit:.2f}"
    grouped.text(
        1, np.mean([east[-1] for _, east in paths]), label, color=f"C{number}", va="center"
    )
for axes in (raw, chained, grouped):
    axes.set(xlabel="seconds before the tick", xlim=(-61, 0))
    axes.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=85, bbox_inches="tight")

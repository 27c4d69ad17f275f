"""Four small cases through the whole engine, each from single reports, and each in many guises."""

import numpy as np
import pytest

from stream_agg import Engine
from stream_agg._model.geo import east_and_north, to_cartesian, to_degrees

PLACES = [(58.4, 15.1), (0.0, 179.999), (-33.9, -70.7), (89.99, 0.0)]


@pytest.fixture(params=range(24))
def guise(request):
    return Guise(request.param)


class Guise:
    """A place, a heading, a spacing and an order of the reports."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.place, self.heading = PLACES[seed % 4], self.rng.uniform(0, 2 * np.pi)
        self.spacing = (30, 50, 75, 100, 40, 120)[seed // 4]
        self.moving = seed % 3 == 0

    def report(self, name, along, across=0.0, **fields):
        """`along` the road counts in spacings, and `across` it in metres."""
        lat, lon = np.array(self.place[:1]), np.array(self.place[1:])
        east, north = east_and_north(lat, lon)
        ahead = np.sin(self.heading) * east + np.cos(self.heading) * north
        aside = np.cos(self.heading) * east - np.sin(self.heading) * north
        lat, lon = to_degrees(
            to_cartesian(lat, lon) + along * self.spacing * ahead + across * aside
        )
        if self.moving:
            course = np.arctan2(*((axis * ahead).sum() for axis in east_and_north(lat, lon)))
            fields |= {"speed_mps": 8.0, "course_deg": float(np.degrees(course) % 360)}
        place = {"lat": float(lat[0]), "lon": float(lon[0]), "error_m": 10}
        return {"id": name, "time": 1_780_000_001, "sensor": "drone", **place, **fields}

    def picture(self, reports):
        engine = Engine()
        pictures = engine.push([reports[n] for n in self.rng.permutation(len(reports))])
        return (pictures + engine.flush())[-1]


def platoons(picture):
    """Each platoon's type, and the ids of the reports under it."""
    by_id = {entity.id: entity for entity in picture.entities}
    return sorted(
        (str(unit.type), sorted({report for one in unit.members for report in by_id[one].members}))
        for unit in picture.entities
        if unit.level == "platoon"
    )


def test_nineteen_vehicles_of_two_sides_make_six_platoons(guise):
    forces = [
        ("friend", "tank_platoon", ["tank", "tank", "tracked", "tank"]),
        ("friend", "mechanised_platoon", ["ifv", "tracked", "ifv"]),
        ("friend", "anti_tank_platoon", ["anti_tank", "anti_tank", "apc"]),
        ("hostile", "tank_platoon", ["tracked", "tank", "tracked"]),
        ("hostile", "mechanised_platoon", ["ifv", "ifv", "ifv"]),
        ("hostile", "anti_tank_platoon", ["anti_tank", "tracked", "anti_tank"]),
    ]
    reports, expected = [], []
    for number, (side, template, types) in enumerate(forces):
        names = [f"{number}.{n}" for n in range(len(types))]
        expected.append((template, names))
        for n, (name, kind) in enumerate(zip(names, types, strict=True)):
            along, across = 7 * (number % 3) + n, 900 * (number // 3) + guise.rng.normal(0, 10)
            reports.append(guise.report(name, along, across, types=[kind], affiliation=side))
    assert len(reports) == 19
    assert platoons(guise.picture(reports)) == sorted(expected)


def test_two_observers_of_the_same_four_tanks_make_one_platoon(guise):
    reports = [
        guise.report(name, 0, across, sensor=name, types=["tank"], count=4)
        for name, across in (("one", 0), ("other", guise.spacing / 5))
    ]
    picture = guise.picture(reports)
    assert [entity.level for entity in picture.entities] == ["platoon"] + ["vehicle"] * 4
    assert platoons(picture) == [("tank_platoon", ["one", "other"])]
    assert (picture.entities[0].fit, picture.entities[0].missing) == (1, {})


def test_two_sides_mixed_along_one_road_make_two_platoons(guise):
    sides = ["friend", "hostile"] * 4
    reports = [
        guise.report(f"{side}{n}", n * 0.6, types=["tank"], affiliation=side)
        for n, side in enumerate(sides)
    ]
    assert platoons(guise.picture(reports)) == [
        ("tank_platoon", ["friend0", "friend2", "friend4", "friend6"]),
        ("tank_platoon", ["hostile1", "hostile3", "hostile5", "hostile7"]),
    ]


def test_an_evenly_spaced_column_makes_three_platoons(guise):
    parts = [["tank"] * 4, ["ifv"] * 4, ["recon"] * 3]
    types = [name for part in guise.rng.permutation(3) for name in parts[part]]
    reports = [guise.report(f"{name}{n}", n, types=[name]) for n, name in enumerate(types)]
    found = platoons(guise.picture(reports))
    assert found == [
        (template, sorted(report["id"] for report in reports if report["types"] == [name]))
        for template, name in (
            ("mechanised_platoon", "ifv"),
            ("recon_platoon", "recon"),
            ("tank_platoon", "tank"),
        )
    ]


@pytest.mark.parametrize(
    ("evidence", "expected"),
    [({}, {"None"}), ({"types": ["tracked"]}, {"tank_platoon", "mechanised_platoon"})],
    ids=["no type", "a class"],
)
def test_a_template_is_not_picked_blindly(evidence, expected):
    guise = Guise(5)
    [(template, _)] = platoons(guise.picture([guise.report("four", 0, count=4, **evidence)]))
    assert template in expected

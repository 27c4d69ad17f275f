"""A column of hostile tanks, driving north."""

from tests.formats.samples import START


def column(seconds=range(0, 40, 2), tanks=4, **fields):
    return [
        {
            "id": f"{second}-{tank}",
            "time": START + second,
            "sensor": "drone",
            "lat": round(59 + (60 * tank + 5 * second) / 111_400, 7),
            "lon": 15,
            "error_m": 5,
            "types": ["tank"],
            "affiliation": "hostile",
            **fields,
        }
        for second in seconds
        for tank in range(tanks)
    ]

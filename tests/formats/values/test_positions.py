import mgrs
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Transformer

from tests.formats.samples import START, decode, read, seeded

# The Eiffel Tower is at 48.8582 N, 2.2945 E: 448252 E, 5411933 N in zone 31.
TOWER = pytest.approx((48.8582, 2.2945), abs=1e-4)


def place(report):
    return report["lat"], report["lon"]


def at(position, **mapping):
    result = decode({"time": START, "position": position}, **mapping)
    assert result.rejected == []
    return result.reports[0]


@pytest.mark.parametrize(
    "position",
    [
        *("31U DQ 48252 11933", "31udq4825211933", "31U DQ 4825 1193", "MGRS: 31 U DQ 48251193"),
        *("31U 448252 5411933", "31N 448252mE 5411933mN", "UTM 31 north 448252.1, 5411933.0"),
        *("448252E 5411933N 31U", "31U 0448252 5411933", "Zone 31U E448252 N5411933"),
        *("48.8582 2.2945", "48.8582,2.2945", "(48.8582, 2.2945)", "48.8582;2.2945"),
        *("48,8582 2,2945", "48,8582, 2,2945", "48.8582 2.2945 35.0", "48.8582,2.2945,35"),
        *("48°51'29.5\"N 2°17'40.2\"E", "2.2945E 48.8582N", "N48 51.492 E002 17.670"),
        *("4851.492N00217.670E", "485129.5N 0021740.2E", "48 51 29.5 2 17 40.2"),
        *("48d51m29.5s N, 2d17m40.2s E", "4851.492,N,00217.670,E", "48.8582° N, 2.2945° E"),
        *("+48.8582+002.2945/", "geo:48.8582,2.2945;u=5", "lat=48.8582, lon=2.2945"),
        *("POINT (2.2945 48.8582)", "SRID=32631;POINT(448252 5411933)"),
        "0101000020E61000004260E5D0225B0240AEB6627FD96D4840",
        {"Latitude": 48.8582, "lng": 2.2945},
        {"type": "Point", "coordinates": [2.2945, 48.8582]},
    ],
    ids=ascii,
)
def test_spellings_of_a_position(position):
    assert place(at(position)) == TOWER


@pytest.mark.parametrize(
    ("position", "cause"),
    [
        ("31U DQ 482 11933", "differ in length"),
        ("31U ZZ 4825 1193", "no square of MGRS"),
        ("31T DQ 4825 1193", "outside its band T"),
        ("31P 448252 5411933", "outside its band P"),
        ("71U 448252 5411933", "outside UTM's zones"),
        ("448252 5411933", "not on the globe"),
        ("48,8582", "expected MGRS"),
        ("48.8N 2.2N", "expected degrees E or W"),
        ("4861N 00217E", "expected degrees N or S"),
        ([48.8582, 2.2945], "mapping.fields.position.order"),
        ("0.0 0.0", "no fix"),
        ("", "position: is missing"),
    ],
)
def test_a_position_that_cannot_be_read_is_refused_with_its_cause(position, cause):
    result = decode({"time": START, "position": position})
    assert [cause in rejection for rejection in result.rejected] == [True]


def test_a_grid_references_precision_is_its_default_error():
    assert [at(f"31UDQ{digits}")["error_m"] for digits in ("4811", "482119")] == [1000, 100]
    assert at("31UDQ48251193", defaults={"error_m": 50})["error_m"] == 50
    assert decode({"time": 5, "position": "31UDQ4811", "error_m": 7}).reports[0]["error_m"] == 7


def test_the_order_of_two_numbers_is_said_or_set():
    assert "order" in decode({"time": 5, "position": "1.5 2.5"}).warnings[0]
    for position in ("2.2945,48.8582", [2.2945, 48.8582]):
        assert place(at(position, fields={"position": {"order": "lon lat"}})) == TOWER


def test_padded_degrees_with_no_letter_are_pointed_out():
    result = read(b"time,lat,lon\n5,0030.0,4.5\n6,0031.0,4.5\n")
    assert ['unit = "ddmm"' in warning for warning in result.warnings] == [True]


def test_the_letter_s_is_a_band_only_where_the_northing_fits_it():
    assert at("56S 334900 6252288")["lat"] == pytest.approx(-33.857, abs=1e-3)
    assert at("34S 739000 4206000")["lat"] == pytest.approx(37.97, abs=0.01)
    assert at("19 south 370000 4110000")["lat"] < -53


@pytest.mark.parametrize(
    ("table", "mapping"),
    [
        ("Zone,Easting,Northing\n31U,448252,5411933", {}),
        ("utm_zone,band,utm_easting,utm_northing\n31,U,448252,5411933", {}),
        ("z,e,n\n31N,448252,5411933", {"fields": {"position": ["z", "e", "n"]}}),
        ("X,Y\n448252,5411933", {"crs": "epsg:32631"}),
        ("MGRS\n31UDQ4825211933", {}),
        ("lat,N/S,lon,E/W\n4851.492,N,00217.670,E", {}),
        ("lat,lon\n4851.492,217.670", {"fields": {k: {"unit": "ddmm"} for k in ("lat", "lon")}}),
    ],
)
def test_positions_in_the_columns_of_a_table(table, mapping):
    header, row = table.split("\n")
    (report,) = read(f"time,{header}\n5,{row}\n".encode(), **mapping).reports
    assert place(report) == TOWER


@pytest.mark.parametrize(
    "table",
    [
        "Latitude,N/S,Longitude,E/W\n33.45,S,70.65,W",
        "lat,lon,LatHemisphere,lon_dir\n-33.45,70.65,south,w",
        "lat,dir,lon,dir\n33°27',S,70°39',W",
        "lat,,lon,,note\n3327.0,S,07039.0,W,x",
        "GPSLatitude,GPSLatitudeRef,GPSLongitude,GPSLongitudeRef\n33.45,S,70.65,W",
        'lat,NS,lon,EW\n"3,327.0",S,7.039E+03,W',
        "lat,lon\n33.45-,70.65-",
        "lat,NS,lon,EW\n-33.45,N,-70.65,E",
        "lat,wind,lon,heading\n-33.45,N,-70.65,E",
    ],
)
def test_a_column_of_hemispheres_gives_the_sign(table):
    header, row = table.split("\n")
    (report,) = read(f"time,{header}\n5,{row}\n".encode()).reports
    assert place(report) == pytest.approx((-33.45, -70.65))


@seeded
@given(*(st.floats(-most, most).filter(lambda angle: abs(angle) > 0.01) for most in (79, 179)))
def test_any_place_comes_back_from_each_notation(lat, lon):
    def packed(angle, width, letters):
        degrees, thousandths = divmod(round(abs(angle) * 60_000), 60_000)
        return f"{degrees:0{width}}{thousandths / 1000:06.3f}{letters[angle < 0]}"

    zone = int(lon + 180) // 6 + 1
    utm = Transformer.from_crs(4326, 32_600 + 100 * (lat < 0) + zone, always_xy=True)
    east, north = utm.transform(lon, lat)
    for position in (
        mgrs.MGRS().toMGRS(lat, lon),
        f"{zone} {'south' if lat < 0 else 'north'} {east:.1f} {north:.1f}",
        packed(lat, 2, "NS") + packed(lon, 3, "EW"),
    ):
        assert place(at(position)) == pytest.approx((lat, lon), abs=2e-4), position


@seeded
@given(st.text("0123456789 .,;+-/°'\"NSEWUDQmd()", max_size=24))
def test_any_text_is_a_place_on_the_globe_or_a_rejection(text):
    result = decode({"time": START, "position": text})
    assert len(result.reports + result.rejected) == 1
    assert all(abs(r["lat"]) <= 90 and abs(r["lon"]) <= 180 for r in result.reports)

"""The kernels write the bytes that msgspec writes."""

from itertools import pairwise

import msgspec
import numpy as np
import pytest

from stream_agg import Engine
from stream_agg._compiled import kernel
from stream_agg._engine.elements import entity_ids
from stream_agg._engine.encoding import page as pages
from stream_agg._engine.encoding.level import EncodedLevel
from stream_agg._engine.encoding.names import name_entities
from stream_agg._engine.encoding.texts import pack_texts
from stream_agg._engine.era import Era
from stream_agg._model.picture import ENTITY_CODECS, encoded_entities, format_time

pytestmark = pytest.mark.parametrize("encoding", ENTITY_CODECS)

AWKWARD = ['"entities":[', "\\", "é𝄞", "".join(map(chr, range(128))), "", ",", "x" * 31, "x" * 32]


@kernel
def write(page, texts, numbers, decimals, counts, times):
    pages.begin(page)
    pages.begin(page)
    for i in range(len(texts.edges) - 1):
        pages.put_key(page, texts, i)
        pages.put_null(page)
    pages.end_map(page)
    for number in numbers:
        pages.put_number(page, number, decimals)
    for count in counts:
        pages.put_count(page, count)
    for time in times:
        pages.put_time(page, time)
    pages.end_list(page)


def written(encoding, texts=(), numbers=(), decimals=0, counts=(), times=()):
    page = pages.new_page(2**22, encoding == "json")
    numbers, times = np.array(numbers, float), np.array(times, float)
    write(page, pack_texts(texts), numbers, decimals, np.array(counts, np.int64), times)
    return None if page.cursor["full"][0] else page.data[: page.cursor["at"][0]].tobytes()


@pytest.mark.parametrize("decimals", [1, 2, 3, 7])
def test_numbers(encoding, decimals):
    rng = np.random.default_rng(decimals)
    numbers = rng.normal(size=5_000) * 10.0 ** rng.integers(-9, 14 - decimals, 5_000)
    numbers = [*numbers, *10.0 ** np.arange(-8, 16), 2e16, 0.0, -0.0, 0.25, np.inf, np.nan]
    expected = [{}, *np.round(numbers, decimals).tolist()]
    assert written(encoding, [], numbers, decimals) == ENTITY_CODECS[encoding].encode(expected)


@pytest.mark.parametrize("size", [0, 14, 15, 16, 2**16])
def test_texts_lists_and_maps_of_every_size(encoding, size):
    for texts in ([*map(str, range(size))], [*AWKWARD, "x" * 255, "x" * 256, "x" * 2**16]):
        counts = [number**2 for number in range(size)]
        expected = ENTITY_CODECS[encoding].encode([dict.fromkeys(texts), *counts])
        assert written(encoding, texts, counts=counts) == expected


def test_times(encoding):
    days = 86_400 * np.arange(-800, 60_000)  # past 2100, which is no leap year
    times = [*days, *(days[:2000] - 0.0004), *np.random.default_rng(1).uniform(0, 1e11, 5_000)]
    expected = [{}, *(format_time(float(time)) for time in times)]
    assert written(encoding, times=times) == ENTITY_CODECS[encoding].encode(expected)


def test_a_small_page_is_marked_full_and_never_overrun(encoding):
    values = pack_texts(AWKWARD), np.full(20, -1 / 3), 7, np.arange(20), np.full(3, 0.5)
    whole = written(encoding, AWKWARD, *values[1:])
    for size in range(len(whole)):
        memory, cursor = pages.new_page(len(whole), encoding == "json")
        memory[:] = 0
        write(pages.Page(memory[:size], cursor), *values)
        assert cursor["full"][0]
        assert not memory[size:].any()


def test_entities_lie_in_the_order_of_their_ids(encoding):
    numbers = np.array([2, 10, 1, 100, 19, 10**12, 9, 11])
    names = name_entities('50% "é"', numbers, Era("era"))
    ids = entity_ids('50% "é"', numbers, Era("era"))
    assert [ids[row] for row in names.order] == sorted(ids)
    assert EncodedLevel(names, encoding).keys("%d/") == [f"%d/{i}".encode() for i in sorted(ids)]
    data, edges, plain = names.texts
    assert ([data[a:b].tobytes().decode() for a, b in pairwise(edges)], plain) == (ids, False)


def test_an_old_picture_keeps_its_report_ids(encoding):
    """Long after the log of ids that it refers to has been replaced."""
    reports = [
        {"id": f"{time}.{n}", "time": time, "lat": 57 + n / 100, "lon": 14, "sensor": "s"}
        for time in range(1, 900, 2)
        for n in range(4)
    ]
    engine = Engine()
    at_once = [encoded_entities(p, encoding) for report in reports for p in engine.push([report])]
    later = [encoded_entities(picture, encoding) for picture in reversed(Engine().push(reports))]
    assert later[::-1] == at_once
    last = ENTITY_CODECS[encoding].decode(next(iter(at_once[-1].values())))
    assert last.members == [f"{time}.0" for time in range(777, 896, 2)]


def test_a_picture_is_the_same_from_arrays_as_from_objects(encoding):
    """Its ids are so long that the first page is too small."""
    reports = [
        {"id": f"{time}.{n}" + "\x01" * 100, "time": time, "lat": 57 + n / 2000, "lon": -1e-6}
        | {"sensor": AWKWARD[time % 3], "track": f"é{n}", "types": ["tank"], "area": AWKWARD[0]}
        for time in range(1, 30)
        for n in range(4)
    ]
    picture = Engine().push(reports)[-1]
    from_arrays = encoded_entities(picture, encoding), picture.to_json()
    assert [entity.level for entity in picture.entities] == ["platoon", *["vehicle"] * 4]
    assert set(picture.entities[1].tracks) == set(AWKWARD[:3])
    assert from_arrays == (encoded_entities(picture, encoding), picture.to_json())
    assert picture.to_json() == msgspec.json.encode(picture.to_dict())

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_agg._history.packing import NOTHING, pack, unpack
from tests.web.forces import battalions, picture

NUMBERS = st.floats(allow_nan=False) | st.integers(-(10**9), 10**9).map(lambda n: n / 1000)
REPORTS = st.lists(st.sampled_from("abcdefg"), max_size=8)
VALUES = st.none() | NUMBERS | st.text(max_size=3) | REPORTS | st.dictionaries(st.text(), NUMBERS)
ROWS = st.lists(
    st.fixed_dictionaries(
        {"id": st.sampled_from("uvwxyz"), "members": REPORTS, "lat": NUMBERS},
        optional={"from_a_later_release": VALUES},
    ),
    max_size=5,
)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.tuples(ROWS, ROWS), min_size=1, max_size=5))
def test_any_run_of_pictures_comes_back_as_it_was(tables):
    before, packed = NOTHING, []
    for tick, (entities, unseen) in enumerate(tables):
        document = {"time": tick, "entities": entities, "unseen": unseen, "sensors": []}
        data, before = pack(document, before)
        packed.append(data)
        assert unpack(packed).to_dict() == document


def test_what_has_not_changed_takes_no_room():
    def second_size(count, east_m):
        _, before = pack(picture(battalions(count)).to_dict(), NOTHING)
        return len(pack(picture(battalions(count, east_m=east_m), 1).to_dict(), before)[0])

    assert second_size(30, east_m=0) < 1.05 * second_size(1, east_m=0)
    assert second_size(30, east_m=40) < 4 * 30 * 49


def test_damage_is_an_error_and_not_a_wrong_picture():
    data, _ = pack(picture(battalions(1)).to_dict(), NOTHING)
    with pytest.raises(ValueError):
        unpack([data[:-9]])

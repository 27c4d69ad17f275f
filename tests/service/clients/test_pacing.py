from stream_agg._service.clients.pacing import SendSchedule


def test_pace_waits_for_neither_late_nor_wild_times():
    times = [0, 1e9, 1e9 + 10, 1e9 + 4, 2e9, 1e9 + 12, 1e9 + 20]
    assert SendSchedule(2).due(["a"] * 7, times) == [0, 0, 5, 5, 5, 5, 9]
    assert SendSchedule(1).due("abab", [0, 1e9, 3, 1e9 + 3]) == [0, 0, 3, 3]

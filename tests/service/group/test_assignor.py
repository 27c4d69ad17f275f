import random

from stream_agg._service.group.assignor import Share, share_out


def test_work_is_shared_evenly_and_stays_put():
    chance, shares = random.Random(0), {"first": Share()}
    for step in range(200):
        if len(shares) > 1 and chance.random() < 0.5:
            del shares[chance.choice(sorted(shares))]
        else:
            shares[f"worker-{step}"] = Share()
        before, shares = shares, share_out(shares, 6)
        sizes = [len(share.partitions) for share in shares.values()]
        assert sorted(p for share in shares.values() for p in share.partitions) == list(range(6))
        assert max(sizes) - min(sizes) <= 1
        assert sum(share.routes for share in shares.values()) == 1
        for member, share in shares.items():
            old, new = set(before[member].partitions), set(share.partitions)
            assert old <= new or new <= old

"""`record`, `watch --group` and the map's `--history`, as users start them."""

import json
import resource
import signal
import subprocess

from stream_agg._history.address import HistoryAddress
from stream_agg._history.database import HistoryError
from stream_agg._web.archive import Archive
from tests.history.pictures import Publisher, assert_holds, march, reading, store
from tests.support.postgres import sql
from tests.support.rig import COMMAND, EAGER, ROOT, command, wait_until
from tests.web.forces import START, battalions, picture, time_of
from tests.web.screen import expect_vehicles
from tests.web.test_commands import write_recording

DAY_S = 86_400


def ticks_in(url):
    try:
        with reading(url) as reader:
            return reader.database.value("SELECT count(*) FROM ticks")
    except HistoryError:
        return 0


def test_each_tick_is_stored_once_through_a_kill_and_with_two_recorders(rig, record, database):
    publish = Publisher(rig)
    publish(march(range(130)), march(range(9), "north"))
    first = record(database)
    wait_until(lambda: ticks_in(database))
    publish(march(range(130, 160)))
    first.kill()
    both = [record(database), record(database)]
    for recorder in both:
        recorder.ready()
    for tick in range(160, 163):
        publish(march([tick]))
    wait_until(lambda: ticks_in(database) >= len(publish.sent))
    for recorder in both:
        recorder.stop()
        assert {line["level"] for line in recorder.logged()} == {"info"}
    assert_holds(database, publish.sent)
    # They went on from the bookmark, and did not go over the first fetch again.
    assert all(each.logged("stopped")[0]["already_there"] < 130 for each in both)


def test_a_recorder_waits_for_a_database_that_is_down_or_read_only(rig, record, postgres):
    url, publish = postgres.new_database(), Publisher(rig)
    publish(march(range(5)))
    recorder = record(url).ready()
    wait_until(lambda: ticks_in(url) == 5)
    # As a hosted database does when its disk is full.
    sql(url, f"ALTER DATABASE {url.rpartition('/')[2]} SET default_transaction_read_only = on")
    postgres.stop()
    try:
        publish(march(range(5, 70)))
        wait_until(lambda: recorder.get("/readyz") == (503, "waiting for the database\n"))
        assert recorder.get("/healthz")[0] == 200
    finally:
        postgres.start()
    sessions = f"SELECT sessions FROM pg_stat_database WHERE datname = '{url.rpartition('/')[2]}'"
    wait_until(lambda: sql(postgres.url(), sessions)[0][0] >= 2)
    assert (recorder.metrics()["recorder_database_up"], ticks_in(url)) == (0, 5)
    sql(postgres.url(), f"ALTER DATABASE {url.rpartition('/')[2]} RESET ALL")
    wait_until(lambda: recorder.metrics()["recorder_ticks_total"] == 70)
    recorder.ready().stop()
    assert_holds(url, publish.sent)
    assert len(recorder.logged("waiting for it")) == len(recorder.logged("works again")) == 1
    assert postgres.password not in recorder.log_text()


def test_a_recorder_waits_for_room_on_its_disk(rig, record, tmp_path):
    url, publish = f"sqlite:///{tmp_path}/history.db", Publisher(rig)
    recorder = record(url).ready()
    resource.prlimit(recorder.process.pid, resource.RLIMIT_FSIZE, (150_000, -1))
    publish(march(range(200)))
    wait_until(lambda: recorder.logged("waiting for it"))
    assert ticks_in(url) < 200
    resource.prlimit(recorder.process.pid, resource.RLIMIT_FSIZE, (-1, -1))
    wait_until(lambda: ticks_in(url) == 200)
    assert_holds(url, publish.sent)


def test_ticks_that_compaction_took_are_reported_and_a_new_topic_is_followed(rig, record, tmp_path):
    url, publish = f"sqlite:///{tmp_path}/history.db", Publisher(rig, **EAGER)
    publish(march([0]))
    done = command("record", *rig.flags, "--to", url, "--until-idle", 0.2)
    assert done.returncode == 0 and "can lose ticks" in done.stderr
    ticks = iter(range(1, 999))

    def has_lost_a_marker():
        publish(march([next(ticks)]))
        return rig.ticks() < len(publish.sent) - 2

    wait_until(has_lost_a_marker)
    recorder = record(url)
    wait_until(lambda: recorder.metrics()["recorder_gaps_total"])
    assert recorder.logged("ticks of 'default' before", "error")
    rig.delete("picture")
    Publisher(rig)(march([2000]))
    wait_until(lambda: sql(url, "SELECT max(time) FROM ticks") == [(time_of(2000),)])


def test_what_only_a_person_can_mend_ends_record_with_one_line(postgres, tmp_path):
    (pictures := tmp_path / "pictures.jsonl").write_bytes(next(march([0])).to_json())
    sql(taken := postgres.new_database(), "CREATE TABLE events (own text)")
    for url, code, message in [
        ("mysql://db/history", 2, "expected sqlite:///FILE or postgresql://"),
        (f"sqlite://{tmp_path}/history.db", 1, "takes four slashes"),
        (f"sqlite:///{pictures}", 1, "file is not a database"),
        (postgres.url().replace(postgres.password, "a-secret"), 1, "authentication failed"),
        (taken, 1, 'relation "events" already exists'),
    ]:
        done = command("record", pictures, "--to", url)
        assert (done.returncode, message in done.stderr.splitlines()[-1]) == (code, True), done
        assert "a-secret" not in done.stderr and "Traceback" not in done.stderr
    assert sql(taken, "SELECT to_regclass('legs')") == [(None,)]


def test_record_takes_printed_pictures_names_bad_lines_and_keeps_so_many_days(tmp_path):
    old, new = list(march(range(64))), list(march(range(3), start=START + 3 * DAY_S))
    lines = [each.to_json().decode() for each in old + new]
    lines[64:64] = ["{", lines[0].replace('"lat":-33.1234567', '"lat":1e30')]
    url = f"sqlite:///{tmp_path}/history.db"
    done = command("record", "-", "--to", url, "--keep-days", 2, input="\n".join(lines))
    assert done.returncode == 0
    assert "line 65: not a picture" in done.stderr and "is not on the globe" in done.stderr
    assert_holds(url, [each.to_dict() for each in new])


def watched(rig, *flags):
    done = command("watch", *rig.flags, "--until-idle", 0.2, *flags)
    assert (done.returncode, done.stderr) == (0, "")
    return list(map(json.loads, done.stdout.splitlines()))


def test_watch_starts_at_a_tick_or_where_its_group_stopped(rig):
    publish = Publisher(rig)
    # The tanks' records are written once, long before the place where the group stops.
    publish(picture(battalions(1), tick) for tick in range(6))
    group = "--group", f"{rig.prefix}-loader"
    assert watched(rig, *group, "--since", time_of(4)) == publish.sent[4:]
    publish(picture(battalions(1), tick) for tick in range(6, 9))
    assert watched(rig, *group) == publish.sent[6:]
    assert watched(rig, "--group", f"{rig.prefix}-new") == publish.sent
    assert command("watch", *rig.flags, "--group", rig.prefix).returncode == 2


def test_lines_that_were_left_in_the_pipe_come_again(rig):
    publish, group = Publisher(rig), ("--group", f"{rig.prefix}-loader")
    publish(march(range(8)))
    words = [*COMMAND, "watch", *rig.flags, *group]
    with subprocess.Popen(words, stdout=subprocess.PIPE, bufsize=0, cwd=ROOT) as watch:
        try:
            taken = [json.loads(watch.stdout.readline()) for _ in range(3)]
            wait_until(lambda: rig.group_offsets(group[1]))
            watch.stdout.close()
            assert watch.wait(60) == 0
        finally:
            watch.send_signal(signal.SIGKILL)
    again = watched(rig, *group)
    assert 5 <= len(again) < 8
    assert (taken, again) == (publish.sent[:3], publish.sent[-len(again) :])


def test_the_map_serves_days_ago_by_the_same_routes(make_site, database):
    old, new = list(march(range(80))), list(march(range(80, 84), start=START + 2 * DAY_S))
    store(database, [*old, *new[:2], *march([0], "retired")])
    site, live = make_site(archive=Archive(HistoryAddress(database), print)), make_site()
    for each in new[1:]:
        site.publish(each)
    for each in old:
        live.publish(each)
    at = f"time={time_of(75)}"
    for path in (
        *(f"/api/{name}?{at}" for name in ("picture", "picture.geojson", "orbat.csv")),
        *(f"/page/{name}?{at}&id=p&id=v3" for name in ("snapshot", "entity", "trails", "events")),
        f"/page/events?{at}&kind=gone",
        f"/api/history?id=v3&since={time_of(30)}&until={time_of(75)}",
    ):
        found, expected = site.get(path), live.get(path)
        assert found.status == expected.status == 200
        assert found.body == expected.body or found.json() == expected.json(), path
    path = site.get("/api/history?id=p").json()["path"]
    assert [point["time"] for point in path] == [each.to_dict()["time"] for each in old + new]
    assert site.get(f"/api/picture?area=retired&{at}").json()["time"] == time_of(0)
    assert site.get(f"/api/picture?time={time_of(-1)}").status == 404


def test_the_map_outlives_its_database(make_site, postgres):
    store(url := postgres.new_database(), march(range(3)))
    said = []
    site = make_site(archive=Archive(HistoryAddress(url), said.append))
    postgres.stop()
    try:
        for each in march([8, 9]):
            site.publish(each)
        assert [site.get(f"/api/picture?time={time_of(t)}").status for t in (8, 1)] == [200, 503]
        assert site.get("/api/history?id=p").json()["partial"]
    finally:
        postgres.start()
    wait_until(lambda: site.get(f"/api/picture?time={time_of(1)}").status == 200)
    assert len(said) == 2


def test_view_shows_a_database_with_no_broker_and_follows_it(page, start, tmp_path):
    url = f"sqlite:///{tmp_path}/history.db"
    store(url, [picture(battalions(3)), picture(battalions(2), start=START + DAY_S)])
    view = start("view", "--history", url)
    page.goto(view.url)
    expect_vehicles(page, 72)
    store(url, [picture(battalions(1), 1, start=START + DAY_S)])
    expect_vehicles(page, 36)
    page.locator("#slider").press("Home")
    expect_vehicles(page, 108)
    assert view.stop() == 0


def test_demo_keeps_its_pictures_through_a_restart(start, tmp_path, compiled):
    path, url = write_recording(tmp_path / "tanks.csv", 30), f"sqlite:///{tmp_path}/history.db"
    demo = start("demo", path, "--speed", 1000, "--history", url)
    wait_until(lambda: "has ended" in demo.said)
    assert demo.stop() == 0
    replayed = list(map(json.loads, command("replay", path).stdout.splitlines()))
    assert_holds(url, replayed)
    demo = start("demo", "--history", url)
    assert demo.get(f"/api/picture?time={replayed[20]['time']}").json() == replayed[20]
    wait_until(lambda: ticks_in(url) > len(replayed))

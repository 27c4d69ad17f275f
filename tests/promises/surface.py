"""What the product offers to programs, as lines of text, found from outside it.

Nothing private is imported, so the same code describes any release. To record one:

    PYTHONPATH=RELEASE python tests/promises/surface.py RELEASE BROKER > tests/promises/VERSION.txt

where RELEASE is its checkout, and BROKER the address that `scripts/kafka` prints.
"""

import argparse
import dataclasses
import gzip
import inspect
import io
import json
import os
import re
import runpy
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import closing, contextmanager, suppress
from functools import reduce
from http.client import HTTPConnection
from operator import getitem
from pathlib import Path
from unittest import mock

import confluent_kafka as kafka
import msgpack
from prometheus_client.parser import text_string_to_metric_families

import stream_agg

COMMAND = [sys.executable, "-m", "stream_agg"]
PATIENCE_S = 300
# Routes cannot be listed from outside, so these are tried.
ROUTES = ("/", "/api/areas", "/api/picture", "/api/picture.geojson", "/api/changes")
ROUTES += ("/healthz", "/readyz", "/metrics")
# The keys under these are the user's own words.
FREE_KEYS = {"sensors", "filled", "missing", "tracks", "entities", "source"}
STATUS = {"stale", "age_s"}  # the rest of that event belongs to the page
# A line that starts so is a demand on callers. A later release may drop one, but not add one.
NEEDS = "needs "


def library(_root):
    for name in stream_agg.__all__:
        thing = getattr(stream_agg, name)
        if inspect.isclass(thing) and issubclass(thing, Exception):
            bases = (base for base in thing.__mro__ if base.__module__ == "builtins")
            yield from (f"{name}: is {base.__name__}" for base in bases)
            continue
        yield from _signature(name, thing)
        if inspect.isclass(thing):
            fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
            for member in {*dir(thing), *(field.name for field in fields)}:
                if not member.startswith("_"):
                    yield f"{name}: has {member}"
                    if callable(method := getattr(thing, member, None)):
                        yield from _signature(f"{name}.{member}", method)
    engine = stream_agg.Engine()
    engine.push({"time": 1_800_000_001, "lat": 1, "lon": 1})
    yield from (f"Picture: has {name}" for name in vars(engine.flush()[0]) if name[0] != "_")


def _signature(name, function):
    yield f"{name}: exists"
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(parameters, 1):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        if parameter.kind != parameter.POSITIONAL_ONLY:
            yield f"{name}: takes {parameter.name}="
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"{name}: argument {place} is {parameter.name}"
        if parameter.default is parameter.empty:
            yield f"{NEEDS}{name}: {parameter.name}"


def commands(_root):
    yield from _arguments("stream-agg", _parser())
    for name in _subcommands(_parser()):
        with mock.patch.object(os.environ, "get", wraps=os.environ.get) as read:
            parser = _subcommands(_parser(name))[name]
        yield from _arguments(name, parser)
        variables = {call.args[0] for call in read.call_args_list}
        variables |= set(re.findall(r"STREAM_AGG_\w+", parser.format_help()))
        yield from (f"{name}: reads {v}" for v in variables if v.startswith("STREAM_AGG_"))


def _parser(*words):
    """The parser that the command builds, caught as it is about to be used."""
    with (
        mock.patch.object(sys, "argv", ["stream-agg", *words]),
        mock.patch.object(sys, "stdout", io.StringIO()),
        mock.patch("argparse.ArgumentParser.parse_args", autospec=True) as parse,
        suppress(SystemExit),
    ):
        parse.side_effect = SystemExit
        runpy.run_module("stream_agg", run_name="__main__")
    return parse.call_args.args[0]


def _subcommands(parser):
    return next(a.choices for a in parser._actions if a.nargs == argparse.PARSER)


def _arguments(command, parser):
    yield f"{command}: exists"
    for action in parser._actions:
        for name in action.option_strings or [action.metavar or action.dest]:
            counts = {None: [1], "?": [0, 1], "+": [1, 2], "*": [0, 1, 2], argparse.PARSER: [1]}
            for count in counts.get(action.nargs, [action.nargs]):
                yield f"{command}: {name} with {count} values"
            yield from (f"{command}: {name} {choice}" for choice in action.choices or ())
            if action.required and action.nargs != "*":
                yield f"{NEEDS}{command}: {name}"


def schemas(root):
    """Other tests hold the schemas to the code."""
    for path in (root / "schemas").glob("*.schema.json"):
        whole, name = json.loads(path.read_text()), path.name.partition(".")[0]
        yield from _described(whole, whole, name, is_input=name in ("configuration", "report"))


def _described(whole, part, path, is_input):
    if not isinstance(part, dict):
        return
    yield f"{path}: exists"
    yield from (f"{path}: may be {word}" for word in part.get("enum", ()))
    for key in part.get("required", ()):
        yield f"{NEEDS}{path}: {key}" if is_input else f"{path}: always has {key}"
    below = [(value, f"{path}.{key}") for key, value in part.get("properties", {}).items()]
    below += [(part.get("additionalProperties"), f"{path}.*"), (part.get("items"), f"{path}[]")]
    if "$ref" in part:
        below.append((reduce(getitem, part["$ref"].split("/")[1:], whole), path))
    for value, place in below:
        yield from _described(whole, value, place, is_input)
    for choice in (*part.get("anyOf", ()), *part.get("oneOf", ()), *part.get("allOf", ())):
        # What one choice demands, another may not.
        found = _described(whole, choice, path, is_input)
        yield from (line for line in found if not line.startswith(NEEDS))


def files(_root):
    with _scenario() as (folder, reports, config):
        yield from (f"simulate --out: writes {path.name}" for path in folder.iterdir())
        truth = json.loads(gzip.decompress((folder / "truth.json.gz").read_bytes()))
        yield from _fields("truth", truth)
        pictures = _run("replay", reports, *config)
        yield from _fields("replay", json.loads(pictures.splitlines()[-1]))
        yield from _fields("score", json.loads(_run("score", folder, input=pictures)))


def demo(_root):
    with _serving("demo", "--speed", "50") as port:
        _wait(lambda: b'"platoon"' in _get(port, "/api/picture")[2])
        yield from _routes("demo", port)
        for route in ("/api/picture", "/api/picture.geojson"):
            yield from _fields(route, json.loads(_get(port, route)[2]))
        with closing(HTTPConnection("127.0.0.1", port, timeout=PATIENCE_S)) as connection:
            connection.request("GET", "/api/changes")
            stream, events = connection.getresponse(), {}
            while not {"snapshot", "changes", "areas", "status"} <= events.keys():
                kind, data, _ = (stream.readline().partition(b": ")[2] for _ in range(3))
                events[kind.strip().decode()] = json.loads(data)
        yield from _fields("/api/changes snapshot", events["snapshot"])
        yield from (f"/api/changes changes: has {key}" for key in events["changes"])
        yield from (f"/api/changes status: has {k}" for k in events["status"].keys() & STATUS)


def service(_root, broker):
    prefix = f"promises-{uuid.uuid4().hex[:8]}"
    flags = ["--kafka", broker, "--prefix", prefix]
    client = {"bootstrap.servers": broker, "log_level": 0}
    with _scenario() as (_, reports, config):
        _run("send", reports, *flags)
        producer = kafka.Producer(client)
        producer.produce(f"{prefix}.reports", b'{"time": 1767268800, "lat": 95, "lon": 0}')
        assert producer.flush(PATIENCE_S) == 0
        with _serving("run", *flags, *config) as port:
            _wait(lambda: b'mean_fit_ratio{level="platoon"}' in _get(port, "/metrics")[2])
            _wait(lambda: b"consumer_lag_records{" in _get(port, "/metrics")[2])
            yield from _routes("run", port)
            for topic in producer.list_topics(timeout=PATIENCE_S).topics:
                if topic.startswith(prefix):
                    yield f"topic P{topic.removeprefix(prefix)}: exists"
            rejected = next(_records(client, f"{prefix}.rejected"))
            yield from (f"topic P.rejected: header {name}" for name, _ in rejected.headers())
            marker = next(r for r in _records(client, f"{prefix}.picture") if r.key()[-1:] == b"/")
            for key in msgpack.unpackb(marker.value()):
                yield f"topic P.picture: key {marker.key().decode()} has {key}"
        with _serving("view", *flags) as port:
            _wait(lambda: _get(port, "/api/picture")[0] == 200)
            yield from _routes("view", port)


def _records(client, topic):
    settings = {"group.id": uuid.uuid4().hex, "auto.offset.reset": "earliest"}
    with closing(kafka.Consumer(client | settings)) as consumer:
        partitions = consumer.list_topics(topic, timeout=PATIENCE_S).topics[topic].partitions
        consumer.assign([kafka.TopicPartition(topic, number) for number in partitions])
        while record := consumer.poll(PATIENCE_S):
            yield record


def _routes(command, port):
    _wait(lambda: _get(port, "/readyz")[0] == 200)
    for route in ROUTES:
        status, kind, body = _get(port, route)
        if status == 200:
            yield f"{command}: GET {route} gives {kind}"
        if status == 200 and route == "/metrics":
            for family in text_string_to_metric_families(body.decode()):
                if family.name.startswith("stream_agg_"):
                    labels = {name for sample in family.samples for name in sample.labels}
                    yield f"{command}: {family.type} {family.name}"
                    yield from (f"{command}: {family.name} by {name}" for name in labels - {"le"})


def _fields(path, value):
    if isinstance(value, list):
        for item in value:
            yield from _fields(f"{path}[]", item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}: has {key}"
            # Whether a tick has events or runners-up is up to the engine. The schemas cover them.
            if key not in ("events", "alternatives") and not (
                key in FREE_KEYS and isinstance(item, dict)
            ):
                yield from _fields(f"{path}.{key}", item)


def _run(*words, **options):
    done = subprocess.run([*COMMAND, *map(str, words)], capture_output=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@contextmanager
def _scenario():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _run("simulate", "--duration", 150, "--out", folder)
        yield folder, folder / "reports.jsonl.gz", ["--config", folder / "config.toml"]


@contextmanager
def _serving(*words):
    """Gives the port that the command says it listens on."""
    command = [*COMMAND, *map(str, words), "--http", "127.0.0.1:0"]
    with tempfile.NamedTemporaryFile() as log, subprocess.Popen(command, stderr=log) as process:

        def address():
            said = Path(log.name).read_text()
            assert process.poll() is None, said
            return re.search(r'(?:http://|"http": ?")127\.0\.0\.1:(\d+)', said)

        try:
            yield int(_wait(address)[1])
        finally:
            process.kill()


def _get(port, route):
    with closing(HTTPConnection("127.0.0.1", port, timeout=PATIENCE_S)) as connection:
        connection.request("GET", route)
        answer = connection.getresponse()
        kind = answer.headers.get_content_type()
        return answer.status, kind, b"" if kind == "text/event-stream" else answer.read()


def _wait(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, f"{inspect.getsource(condition)} never came true"
        time.sleep(0.1)
    return value


if __name__ == "__main__":
    checkout, address = Path(sys.argv[1]).resolve(), sys.argv[2]
    assert Path(stream_agg.__file__).is_relative_to(checkout), "set PYTHONPATH to the release"
    os.chdir(checkout)
    for part in (library, commands, schemas, files, demo, service):
        lines = part(checkout, address) if part is service else part(checkout)
        print(f"[{part.__name__}]", *sorted(set(lines)), sep="\n")

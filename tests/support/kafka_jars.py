"""Fetches Apache Kafka's jars with Maven, once, into the user's cache folder."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

_POM = Path(__file__).with_name("kafka-pom.xml")
_PLUGIN = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1"


def kafka_jars():
    """The folder that holds them."""
    return fetched(f"kafka-{hashlib.sha256(_POM.read_bytes()).hexdigest()[:12]}", _fetch)


def _fetch(folder):
    places = [f"-DoutputDirectory={folder}", f"-DmarkersDirectory={folder}"]
    maven("Apache Kafka", "copy-dependencies", "-f", _POM, "-DincludeScope=runtime", *places)


def fetched(name, fill):
    """A folder in the cache, which `fill` is given to fill if it is not there yet."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "stream-agg")
    cache.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder, partial = cache / name, cache / f"{name}.partial"
    with open(cache / "kafka.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.is_dir():
            shutil.rmtree(partial, ignore_errors=True)
            fill(partial)
            partial.rename(folder)
    return folder


def maven(what, goal, *options):
    if not shutil.which("mvn"):
        raise RuntimeError(f"Maven is needed to fetch {what}: install it, or run scripts/test")
    print(f"stream-agg: fetching {what} with Maven", file=sys.stderr)
    command = ["mvn", "-B", "-q", f"{_PLUGIN}:{goal}", *options]
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(f"Maven could not fetch {what}:\n{result.stdout}{result.stderr}")


if __name__ == "__main__":
    try:
        print(kafka_jars())
    except RuntimeError as error:
        sys.exit(f"stream-agg: {error}")

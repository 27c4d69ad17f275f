"""Fetches Apache Kafka's jars with Maven, once, into the user's cache folder."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

_POM = Path(__file__).with_name("kafka-pom.xml")
_COPY = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"


def kafka_jars():
    """The folder that holds them."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "stream-agg")
    cache.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder = cache / f"kafka-{hashlib.sha256(_POM.read_bytes()).hexdigest()[:12]}"
    with open(cache / "kafka.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.is_dir():
            _fetch(folder)
    return folder


def _fetch(folder):
    if not shutil.which("mvn"):
        raise RuntimeError("Maven is needed to fetch Kafka: install it, or run scripts/test")
    print("stream-agg: fetching Apache Kafka with Maven", file=sys.stderr)
    partial = folder.with_suffix(".partial")
    shutil.rmtree(partial, ignore_errors=True)
    command = ["mvn", "-B", "-q", "-f", _POM, _COPY, "-DincludeScope=runtime"]
    command += [f"-DoutputDirectory={partial}", f"-DmarkersDirectory={partial}"]
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(f"Maven could not fetch Kafka:\n{result.stdout}{result.stderr}")
    partial.rename(folder)


if __name__ == "__main__":
    try:
        print(kafka_jars())
    except RuntimeError as error:
        sys.exit(f"stream-agg: {error}")

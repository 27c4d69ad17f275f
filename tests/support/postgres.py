"""A real PostgreSQL on loopback, and plain SQL on either kind of database."""

import os
import pwd
import secrets
import shutil
import signal
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from datetime import datetime
from pathlib import Path

import psycopg

from stream_agg._model.picture import format_time
from tests.support.ports import free_port
from tests.support.waiting import first_true


def sql(url, statement):
    """The rows, with times as pictures write them."""
    if url.startswith("sqlite"):
        connection = sqlite3.connect(url.removeprefix("sqlite:///"), 60, isolation_level=None)
    else:
        connection = psycopg.connect(url, autocommit=True)
    with closing(connection):
        cursor = connection.execute(statement)
        return [tuple(map(_plain, row)) for row in (cursor if cursor.description else ())]


def _plain(value):
    return format_time(value.timestamp()) if isinstance(value, datetime) else value


def _programs():
    debian = Path("/usr/lib/postgresql").glob("*/bin/postgres")
    found = shutil.which("postgres") or max(debian, key=lambda p: float(p.parts[-3]), default=None)
    if not found:
        raise RuntimeError("the history's tests need PostgreSQL: install it, or run scripts/test")
    return Path(found).resolve().parent


class Postgres:
    """Use it in a `with`. After a `stop`, `start` has the same data and the same port."""

    def __init__(self, durable=False, port=None):
        self.port, self.password = port or free_port(), secrets.token_hex(12)
        self._durable, self._process, self._databases = durable, None, 0

    def __enter__(self):
        # It will not run as root, and no other user may enter pytest's folders.
        self._folder = Path(tempfile.mkdtemp(prefix="stream-agg-postgres-"))
        self._options = {"cwd": self._folder, "stderr": subprocess.STDOUT}
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            os.chown(self._folder, nobody.pw_uid, nobody.pw_gid)
            self._options |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        try:
            (secret := self._folder / "password").write_text(self.password)
            secret.chmod(0o644)
            words = [_programs() / "initdb", "data", "--no-sync", "--locale=C", "--encoding=UTF8"]
            words += ["--username=recorder", "--auth=scram-sha-256", "--pwfile=password"]
            done = subprocess.run(words, stdout=subprocess.PIPE, text=True, **self._options)
            assert done.returncode == 0, done.stdout
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_error):
        self.stop()
        shutil.rmtree(self._folder)

    def start(self):
        words = [_programs() / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", str(self.port)]
        words += ["-k", "", "-c", f"fsync={self._durable}", "-c", "timezone=Asia/Kolkata"]
        with open(self._folder / "log", "ab") as log:
            self._process = subprocess.Popen(words, stdout=log, **self._options)
        first_true(self._answers, "PostgreSQL", seconds=120, every_s=0.1)

    def stop(self):
        """As a crash would."""
        if self._process:
            self._process.send_signal(signal.SIGQUIT)
            self._process.wait()
            self._process = None

    def url(self, name="postgres"):
        return f"postgresql://recorder:{self.password}@127.0.0.1:{self.port}/{name}"

    def new_database(self, options=""):
        self._databases += 1
        sql(self.url(), f"CREATE DATABASE history_{self._databases} {options}")
        return self.url(f"history_{self._databases}")

    def _answers(self):
        assert self._process.poll() is None, (self._folder / "log").read_text()
        try:
            return sql(self.url(), "SELECT 1")
        except psycopg.OperationalError:
            return False

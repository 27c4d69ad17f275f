"""A real Apache Kafka broker on loopback, in KRaft mode."""

import base64
import json
import secrets
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path

from tests.support.kafka_jars import kafka_jars
from tests.support.ports import free_port

_CLUSTER_ID = "c3RyZWFtLWFnZy1sb2NhbA"
_START_S = 180
_JAVA = [
    "java",
    "-Xms64m",
    "-Xmx512m",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-XX:-UsePerfData",
]
_JAVA += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-Djava.net.preferIPv4Stack=true"]

_SETTINGS = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": "false",
    # One node cannot hold the three copies that the internal topics have by default.
    "offsets.topic.replication.factor": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    # The rest makes groups, timeouts and compaction quick.
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.num.partitions": 1,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
    "log.cleaner.backoff.ms": 500,
    "log.cleaner.dedupe.buffer.size": 8 * 2**20,
    "log.index.size.max.bytes": 2**20,
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 6000,
    "num.network.threads": 2,
    "num.io.threads": 2,
}


class Broker:
    """Use it in a `with`, or call `start` and `stop`. `address` takes plain clients.

    With `secure`, there are also `tls_address` (TLS alone) and `sasl_address` (TLS with PLAIN,
    SCRAM-SHA-256 or SCRAM-SHA-512 as `user` and `password`, or OAUTHBEARER with `token()`), both
    signed by `ca_file`. With `authorizer` too, that user may do only what `allow` grants; other
    clients may do anything.
    """

    user = "worker"
    replicas = 1

    def __init__(self, folder, *, secure=False, authorizer=False, port=None, settings=None):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.password = secrets.token_hex(12)
        self.ca_file = self.folder / "ca.pem"
        self._secure = secure
        self._process = None
        self._ports = {"PLAINTEXT": port or free_port(), "CONTROLLER": free_port()}
        if secure:
            self._ports |= {"SSL": free_port(), "SASL_SSL": free_port()}
            self.tls_address = self._address("SSL")
            self.sasl_address = self._address("SASL_SSL")
        self.address = self._address("PLAINTEXT")
        chosen = _SETTINGS | self._listeners() | (self._security() if secure else {})
        if authorizer:
            chosen["authorizer.class.name"] = (
                "org.apache.kafka.metadata.authorizer.StandardAuthorizer"
            )
            chosen["super.users"] = "User:ANONYMOUS"
        self.settings = chosen | {"log.dirs": self.folder / "data", **(settings or {})}
        self._properties = self.folder / "server.properties"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_error):
        self.stop(kill=True)

    def start(self):
        """Returns once transactions work. After a `stop`, the data and the ports are the same."""
        try:
            self.launch()
            self.wait_until_ready()
        except BaseException:
            self.stop(kill=True)
            raise

    def launch(self):
        self._properties.write_text("".join(f"{k}={v}\n" for k, v in self.settings.items()))
        if not shutil.which("java"):
            raise RuntimeError("Kafka needs Java 17 or later: install it, or run scripts/test")
        java = [*_JAVA, "-cp", f"{kafka_jars()}/*"]
        with open(self.folder / "broker.log", "ab") as log:
            if not (self.folder / "data").exists():
                self._format(java, log)
            command = [*java, "kafka.Kafka", self._properties]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)

    def stop(self, *, kill=False):
        if self._process is not None:
            self._process.kill() if kill else self._process.terminate()
            self.wait()
            self._process = None

    def restart(self, *, kill=False):
        self.stop(kill=kill)
        self.start()

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    def token(self, seconds=600):
        """An unsigned one, which is what Kafka checks when it is given no keys."""
        claims = {"sub": self.user, "iat": time.time() - 10, "exp": time.time() + seconds}
        parts = (json.dumps(part).encode() for part in ({"alg": "none"}, claims))
        return "".join(base64.urlsafe_b64encode(part).decode().rstrip("=") + "." for part in parts)

    def wait(self):
        """Until the broker ends."""
        return self._process.wait()

    def allow(self, resource_type, prefix, *operations):
        """Grant `user` rights by name prefix, as in `allow("TOPIC", "demo", "READ", "WRITE")`."""
        from confluent_kafka import admin

        bindings = [
            admin.AclBinding(
                resource_type, prefix, "PREFIXED", f"User:{self.user}", "*", operation, "ALLOW"
            )
            for operation in operations
        ]
        client = admin.AdminClient({"bootstrap.servers": self.address})
        for future in client.create_acls(bindings).values():
            future.result()

    def _address(self, listener):
        return f"127.0.0.1:{self._ports[listener]}"

    def _listeners(self):
        urls = {name: f"{name}://{self._address(name)}" for name in self._ports}
        protocols = {name: name for name in self._ports} | {"CONTROLLER": "PLAINTEXT"}
        return {
            "listeners": ",".join(urls.values()),
            "advertised.listeners": ",".join(urls.values()),
            "listener.security.protocol.map": ",".join(map(":".join, protocols.items())),
            "controller.quorum.voters": f"1@{self._address('CONTROLLER')}",
        }

    def _security(self):
        import trustme

        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.ca_file)
        certificate = authority.issue_cert("127.0.0.1", "localhost")
        keystore = self.folder / "broker.pem"
        keystore.write_bytes(_pkcs8(certificate) + certificate.cert_chain_pems[0].bytes())
        modules = "org.apache.kafka.common.security"
        scram = f"{modules}.scram.ScramLoginModule required;"
        oauth = f"{modules}.oauthbearer.OAuthBearerLoginModule required;"
        plain = f'{modules}.plain.PlainLoginModule required user_{self.user}="{self.password}";'
        return {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keystore,
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
            "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": oauth,
            # The broker then ends a session when its token does.
            "listener.name.sasl_ssl.oauthbearer.connections.max.reauth.ms": 3_600_000,
            "listener.name.sasl_ssl.plain.sasl.jaas.config": plain,
            "listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config": scram,
            "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scram,
        }

    def _format(self, java, log):
        command = [*java, "kafka.tools.StorageTool", "format", "-t", _CLUSTER_ID]
        command += ["-c", self._properties]
        for bits in (256, 512) if self._secure else ():
            login = f"SCRAM-SHA-{bits}=[name={self.user},password={self.password}]"
            command += ["--add-scram", login]
        if subprocess.run(command, stdout=log, stderr=log).returncode:
            raise self._failure("could not format its storage")

    def wait_until_ready(self):
        deadline = time.monotonic() + _START_S
        while not (self._listens() and self._takes_transactions()):
            if self._process.poll() is not None:
                raise self._failure("ended as it started")
            if time.monotonic() > deadline:
                raise self._failure(f"was not ready in {_START_S} s")
            time.sleep(0.1)

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._ports["PLAINTEXT"])) == 0

    def _takes_transactions(self):
        from confluent_kafka import KafkaException, Producer

        settings = {"bootstrap.servers": self.address, "transactional.id": "ready", "log_level": 0}
        try:
            Producer(settings).init_transactions(5)
        except KafkaException:
            return False
        return True

    def _failure(self, problem):
        log = (self.folder / "broker.log").read_text(errors="replace")
        return RuntimeError(f"Kafka {problem}. The end of its log:\n{log[-3000:]}")


def _pkcs8(certificate):
    """The only form of PEM key that Kafka reads."""
    from cryptography.hazmat.primitives import serialization

    key = serialization.load_pem_private_key(certificate.private_key_pem.bytes(), None)
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )

"""SASL OAUTHBEARER, with a token from a file or from a token endpoint on loopback."""

import asyncio
import base64
import json
import ssl
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest
import trustme
from aiokafka.errors import SaslAuthenticationFailed

from stream_agg._cli.main import main
from stream_agg._service.kafka.oauth import ClientCredentials
from tests.support.registry import Gateway
from tests.support.rig import assert_same_pictures, by_area, command


@pytest.fixture
def issuer(broker):
    made = SimpleNamespace(asked=[], status=200, life_s=4)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            login = base64.b64decode(self.headers["Authorization"].split()[1])
            made.asked.append(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(made.status if login == b"client:s%3Acret" else 401)
            self.end_headers()
            grant = {"access_token": broker.token(made.life_s), "expires_in": made.life_s}
            self.wfile.write(json.dumps(grant).encode())

        def log_message(self, *_words):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        made.url = f"http://127.0.0.1:{server.server_port}/token"
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield made
        server.shutdown()


def oauth(broker):
    return ["--kafka", broker.sasl_address, "--tls-ca", broker.ca_file, "--sasl", "oauthbearer"]


@pytest.mark.slow
def test_tokens_are_renewed_as_the_broker_ends_their_sessions(rig, small, issuer):
    rig.broker.allow("TOPIC", rig.prefix, "ALL")
    rig.broker.allow("GROUP", rig.prefix, "READ")
    rig.broker.allow("TRANSACTIONAL_ID", rig.prefix, "WRITE")
    flags = [*oauth(rig.broker), "--sasl-token-url", issuer.url, "--sasl-user", "client"]
    flags += [
        "--sasl-scope",
        "kafka",
        "--sasl-extensions",
        "logicalCluster=a",
        "--log-level",
        "debug",
    ]
    worker = rig.start(small, *flags, env={"STREAM_AGG_SASL_PASSWORD": "s:cret"}).ready()
    first, second = small.slices(2)
    rig.produce(first)
    time.sleep(issuer.life_s)
    rig.produce(second)
    rig.expect(small.pictures)
    assert len(issuer.asked) >= 2
    assert set(issuer.asked) == {b"grant_type=client_credentials&scope=kafka"}
    assert "s:cret" not in worker.log_text()
    assert rig.broker.token()[:16] not in worker.log_text()

    (file := rig.folder / "token").write_text(rig.broker.token() + "\n")
    from_file = [*oauth(rig.broker), "--sasl-token-file", file]
    assert_same_pictures(by_area(rig.watch(*from_file)), small.pictures)
    file.write_text(rig.broker.token(seconds=-5))
    done = command("watch", *from_file, "--until-idle", 1)
    assert done.returncode == 1 and "the token was refused" in done.stderr


def test_the_issuer_may_have_the_authority_that_kafka_has(broker, tmp_path, monkeypatch):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    (both := tmp_path / "ca").write_bytes(authority.cert_pem.bytes() + broker.ca_file.read_bytes())
    monkeypatch.setenv("STREAM_AGG_SASL_PASSWORD", "secret")
    with Gateway(SimpleNamespace(url=None), context) as issuer:
        words = ["watch", *oauth(broker), "--sasl-user=a", f"--sasl-token-url={issuer.url}/token"]
        # The broker gets to see its token, which is no good, only if the issuer is trusted.
        for ca, problem in ((broker.ca_file, "issuer certificate"), (both, "token was refused")):
            done = command(*words, "--tls-ca", ca)
            assert (done.returncode, problem in done.stderr) == (1, True), done.stderr


def test_a_token_serves_while_its_issuer_is_away_and_a_wrong_secret_is_final(issuer, monkeypatch):
    async def ask():
        tokens = ClientCredentials(issuer.url, "client", "s:cret", None, {})
        first = await tokens.token()
        issuer.status, now[0] = 503, 90
        assert await tokens.token() == first and len(issuer.asked) == 2
        now[0] = 101
        with pytest.raises(ConnectionError, match="it answers 503"):
            await tokens.token()
        with pytest.raises(SaslAuthenticationFailed, match="answers 401"):
            await ClientCredentials(issuer.url, "client", "wrong", None, {}).token()

    now, issuer.life_s = [0], 100
    clock = SimpleNamespace(monotonic=lambda: now[0])
    monkeypatch.setattr("stream_agg._service.kafka.oauth.time", clock)
    asyncio.run(ask())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--sasl", "oauthbearer"], "needs one of --sasl-token-file and --sasl-token-url"),
        (["--sasl-token-file", "token"], "needs --sasl OAUTHBEARER"),
        (["--sasl", "oauthbearer", "--sasl-token-file", "absent"], "absent: No such file"),
        (["--sasl-token-url", "ftp://127.0.0.1/token"], "expected an https:// address"),
        (["--sasl-extensions", "a"], "such as logicalCluster=lkc-1"),
    ],
)
def test_a_wrong_call_exits_2(words, message, capsys):
    try:
        code = main(["watch", "--kafka", "127.0.0.1:1", *words])
    except SystemExit as stop:
        code = stop.code
    assert code == 2 and message in capsys.readouterr().err

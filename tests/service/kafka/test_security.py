"""TLS, SASL, and a user with few rights."""

import pytest

from stream_agg._service.settings import ROLES
from tests.support.rig import assert_same_pictures, by_area, command, wait_until


def secured(broker, mechanism):
    flags = ["--kafka", broker.sasl_address, "--tls-ca", broker.ca_file]
    return [*flags, "--sasl", mechanism, "--sasl-user", broker.user]


def grant_what_the_docs_list(rig):
    rig.broker.allow("TOPIC", rig.prefix, "READ", "WRITE")
    rig.broker.allow("GROUP", rig.prefix, "READ")
    rig.broker.allow("TRANSACTIONAL_ID", rig.prefix, "WRITE")


def test_tls_with_scram_where_it_may_not_create_topics(rig, feed):
    broker, env = rig.broker, {"STREAM_AGG_SASL_PASSWORD": rig.broker.password}
    grant_what_the_docs_list(rig)
    flags = [*secured(broker, "SCRAM-SHA-512"), "--checkpoint-every", 1]
    refused = rig.start(feed, *flags, env=env)
    assert refused.wait() == 1
    [error] = refused.logged(level="error")
    assert f"{rig.topic('state')} (cleanup.policy=compact)" in error["message"]

    for role in ROLES:
        rig.create(role, 2)
    worker = rig.start(feed, *flags, "--log-level", "debug", env=env).ready()
    (password_file := rig.folder / "password").write_text(broker.password + "\n")
    from_file = [*secured(broker, "SCRAM-SHA-256"), "--sasl-password-file", password_file]
    sent = command("send", feed.file, *rig.flags, *from_file)
    assert sent.returncode == 0, sent.stderr
    rig.expect(feed.pictures)
    assert_same_pictures(by_area(rig.watch(*secured(broker, "PLAIN"), env=env)), feed.pictures)
    wait_until(lambda: worker.logged("not allowed to delete", level="warning"))
    worker.stop()
    assert broker.password not in worker.log_text() + refused.log_text()


def test_a_missing_right_is_named(rig, feed):
    for role in ROLES:
        rig.create(role, 1)
    rig.broker.allow("TOPIC", rig.prefix, "READ", "WRITE")
    env, flags = {"STREAM_AGG_SASL_PASSWORD": rig.broker.password}, secured(rig.broker, "PLAIN")
    for kind, right, named in (
        ("GROUP", "READ", "the consumer group"),
        ("TRANSACTIONAL_ID", "WRITE", "a transactional id"),
    ):
        worker = rig.start(feed, *flags, env=env)
        assert worker.wait() == 1
        assert worker.logged(f"not allowed to use {named}", level="error")
        rig.broker.allow(kind, rig.prefix, right)


@pytest.mark.parametrize("fault", ["password", "authority", "no TLS"])
def test_a_failed_login_is_one_clear_line(rig, fault):
    flags, cause = {
        "password": (secured(rig.broker, "SCRAM-SHA-256"), "invalid credentials"),
        "authority": (["--kafka", rig.broker.tls_address, "--tls"], "see --tls-ca"),
        "no TLS": (["--kafka", rig.broker.tls_address], "check --tls"),
    }[fault]
    env = {"STREAM_AGG_SASL_PASSWORD": "not-the-password"}
    done = command("watch", *flags, "--until-idle", 1, env=env)
    assert done.returncode == 1
    assert cause in done.stderr and len(set(done.stderr.splitlines())) == 1
    assert "not-the-password" not in done.stderr

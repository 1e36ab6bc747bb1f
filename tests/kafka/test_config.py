"""The `kafka` section, and options passed through to the clients."""

import threading
from contextlib import closing

import pytest
from kafka.errors import KafkaError
from pydantic import ValidationError

from streamcp.config import Config
from streamcp.config.kafka import KafkaConfig
from streamcp.errors import UserError
from streamcp.kafka.client import clients
from tests.support.broker import free_port


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"options": {"enable.auto.commit": True}}, "exactly-once depends on it"),
        ({"options": {"acks": 1}}, "exactly-once depends on it"),
        ({"options": {"isolation_level": "read_uncommitted"}}, "exactly-once depends on it"),
        ({"options": {"sasl_plain_password": "hunter2"}}, "use kafka.sasl"),
        ({"options": {"auto_offset_reset": "latest"}}, "use kafka.start_from"),
        ({"bootstrap_servers": "kafka://me:hunter2@broker:9092"}, "host:port"),
        ({"bootstrap_servers": "broker:99999"}, "host:port"),
        ({"bootstrap_servers": ""}, "host:port"),
        ({"alerts_topic": "my alerts"}, "letters, digits"),
        ({"alerts_topic": "streamcp.dead-letters"}, "must differ"),
        ({"sasl": {"username": "me"}}, "password_file"),
        ({"sasl": {"password": "hunter2"}}, "needs username"),
        ({"sasl": {"mechanism": "GSSAPI", "password": "hunter2"}}, "password is not for"),
        ({"sasl": {"mechanism": "OAUTHBEARER", "client_id": "me"}}, "needs token_url"),
        ({"sasl": {"mechanism": "OAUTHBEARER", "token_url": "http://idp.test"}}, "https://"),
        ({"sasl": {"token_url": "https://me:hunter2@idp.test"}}, "no credentials"),
        ({"sasl": {"extensions": {"pool": "a\x01b"}}}, "must be ASCII"),
        ({"sasl": {"mechanism": "AWS_MSK_IAM"}}, "needs TLS"),
        ({"tls": {"key_file": "client.key"}}, "needs cert_file"),
    ],
)
def test_what_is_refused(given, complaint):
    with pytest.raises(ValidationError, match=complaint) as refusal:
        KafkaConfig(**given)
    assert "hunter2" not in str(refusal.value)


def test_brokers_may_be_listed_in_either_way():
    config = KafkaConfig(bootstrap_servers=["a:1, b", "[::1]:9092"])
    assert config.bootstrap_servers == ("a:1", "b", "[::1]:9092")


@pytest.mark.parametrize("group", ["plain", "ward 7/é", "g" * 300], ids=["plain", "odd", "long"])
def test_any_group_gets_legal_topics_that_are_known_as_its_own(group):
    config = KafkaConfig(group=group)
    names = {config.state_topic("a" * 249), config.state_topic("a" * 248), config.dead_letters}
    assert len(names) == 3
    for name in names:
        KafkaConfig(alerts_topic=name)
        assert config.writes_to(name)
    assert not config.writes_to("readings")


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"sesion_timeout_ms": 1}, "did you mean session_timeout_ms"),
        ({"session_timeout_ms": "soon"}, "whole number"),
        ({"check_crcs": "maybe"}, "true or false"),
        ({"selector": "epoll"}, "cannot be set"),
    ],
)
def test_options_that_the_client_would_not_understand(options, complaint):
    with pytest.raises(UserError, match=complaint):
        clients.user_options(KafkaConfig(options=options))


def test_options_reach_the_clients_that_know_them(broker):
    options = {"session.timeout.ms": "7000", "compression_type": "zstd", "client_id": "ours"}
    config = KafkaConfig(bootstrap_servers=broker.bootstrap, options=options)
    with closing(clients.consumer(config)) as consumer, clients.producer(config) as producer:
        assert consumer.config["session_timeout_ms"] == 7000
        assert producer.config["compression_type"] == "zstd"
        assert consumer.config["client_id"] == producer.config["client_id"] == "ours"


def test_a_client_that_cannot_connect_leaves_no_thread_behind():
    config = KafkaConfig(bootstrap_servers=f"127.0.0.1:{free_port()}")
    with pytest.raises(KafkaError):
        clients.consumer(config, bootstrap_timeout_ms=50, client_id="hopeless")
    assert not any("hopeless" in thread.name for thread in threading.enumerate())


def test_the_name_of_the_polled_topic_is_free_for_an_input_while_nothing_is_polled():
    config = Config(inputs=[{"topic": "streamcp.prometheus"}])
    assert config.input_for("streamcp.prometheus") is config.inputs[0]

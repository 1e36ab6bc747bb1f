"""TLS, mutual TLS, SASL and ACLs, on a broker of their own."""

import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
from kafka import admin

from streamcp.cli import main
from streamcp.config.kafka import KafkaConfig
from streamcp.errors import UserError
from streamcp.kafka.client import clients
from streamcp.kafka.client.cluster import Cluster
from streamcp.kafka.topics.outputs import STATE_SETTINGS
from streamcp.simulation import Simulation
from tests.support.alarms import alarms_on
from tests.support.broker import JVM_FLAGS, Broker
from tests.support.broker_oauth import Provider
from tests.support.faults import Load
from tests.support.harness import Harness, Worker, wait_until
from tests.support.launcher import retry_topics_soon
from tests.support.receivers import Hook
from tests.support.stories import send_levels, statuses
from tests.support.undisturbed import undisturbed_output

PASSWORD = "correct-horse"
MECHANISMS = ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]
SESSIONS = [f"session-{number}" for number in range(200)]
MANUAL = Path(__file__).parents[2] / "docs" / "security.md"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -days 2"
    for name, flags in {
        "authority": "-nodes",  # with no key usage, like many a private one
        "broker": "-nodes -addext subjectAltName=IP:127.0.0.1 "
        "-CA authority.pem -CAkey authority.key",
        "client": f"-passout pass:{PASSWORD}",
        "stranger": "-nodes",
    }.items():
        command = f"{new} -subj /CN={name} -keyout {name}.key -out {name}.pem {flags}"
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    store = (folder / "broker.key").read_text() + (folder / "broker.pem").read_text()
    (folder / "keystore.pem").write_text(store)
    (folder / "password").write_text(PASSWORD + "\n")
    return folder


@pytest.fixture(scope="module")
def provider(keys):
    with Provider(keys, "alice", PASSWORD) as provider:
        yield provider


@pytest.fixture(scope="module")
def guarded(keys, provider):
    security = "org.apache.kafka.common.security"
    plain = f'{security}.plain.PlainLoginModule required user_alice="{PASSWORD}";'
    scram = f"{security}.scram.ScramLoginModule required;"
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": keys / "keystore.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": keys / "client.pem",
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": ",".join([*MECHANISMS, "OAUTHBEARER"]),
        "listener.name.sasl_ssl.plain.sasl.jaas.config": plain,
        "listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config": scram,
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scram,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": ";".join(f"User:{name}" for name in ("ANONYMOUS", "CN=client", *SESSIONS)),
        "create.topic.policy.class.name": "ServerlessPolicy",
        **provider.broker_properties,
    }
    flags = [*JVM_FLAGS, provider.jvm_flag]
    with Broker(properties=properties, protocols=["SSL", "SASL_SSL"], jvm_flags=flags) as broker:
        with clients.admin(KafkaConfig(bootstrap_servers=broker.bootstrap)) as client:
            for mechanism in MECHANISMS[1:]:
                name = mechanism.replace("-", "_")
                user = admin.UserScramCredentialUpsertion("alice", name, PASSWORD)
                client.alter_user_scram_credentials([user])
        yield broker


@pytest.fixture
def harness(guarded, tmp_path):
    with Harness(guarded.bootstrap, tmp_path) as harness:
        yield harness


def login(broker, keys, mechanism="PLAIN", **sasl):
    return {
        "bootstrap_servers": broker.addresses["SASL_SSL"],
        "tls": {"ca_file": str(keys / "authority.pem"), "strict": False},
        "sasl": {"mechanism": mechanism, "username": "alice", **sasl},
    }


def grant_what_the_manual_lists(harness, without=None):
    names = {"readings": harness.topic, "alerts": harness.alerts}
    names |= {"streamcp": harness.group, "streamcp.": f"{harness.group}."}
    rows = re.findall(
        r"\| (topic|group|transactional id) \| `(.+?)` \| (.+?) \|", MANUAL.read_text()
    )
    acls = []
    for kind, name, operations in rows:
        resource = admin.ResourcePattern(
            admin.ResourceType[kind.upper().replace(" ", "_")],
            names[name.rstrip("*")],
            admin.ACLResourcePatternType["PREFIXED" if name.endswith("*") else "LITERAL"],
        )
        for operation in operations.split(", "):
            if without in ((kind, name), (kind, name, operation)):
                continue
            spelled = re.sub(r"\B([A-Z])", r"_\1", operation).upper()
            allow = admin.ACLOperation[spelled], admin.ACLPermissionType.ALLOW
            acls.append(admin.ACL("User:alice", "*", *allow, resource))
    assert not harness.admin.create_acls(acls)["failed"]
    wait_until(lambda: harness.admin.describe_acls(acls[-1])[0], "the ACLs")


def works(harness, **environment):
    fleet = Simulation(11)
    harness.send(fleet.messages(0, 300, 50))
    worker = harness.start("--log-level", "debug", **environment)
    harness.catch_up()
    worker.stop()
    assert harness.output() == undisturbed_output(fleet, 300)
    assert PASSWORD not in worker.log


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_sasl_over_tls_with_the_documented_acls(harness, guarded, keys, mechanism):
    grant_what_the_manual_lists(harness)
    harness.configure(kafka=login(guarded, keys, mechanism))
    if mechanism == "PLAIN":
        works(harness, STREAMCP_KAFKA__SASL__PASSWORD=PASSWORD)
    else:
        works(harness, STREAMCP_KAFKA__SASL__PASSWORD_FILE=str(keys / "password"))


def oauth_login(broker, keys, provider, **sasl):
    client = {"token_url": provider.url, "client_id": "alice", "client_secret": PASSWORD}
    return login(broker, keys) | {"sasl": {"mechanism": "OAUTHBEARER", **client, **sasl}}


def test_oauth_goes_on_past_the_life_of_a_token(harness, guarded, keys, provider, monkeypatch):
    monkeypatch.setattr(provider, "lifetime", 3)
    monkeypatch.setattr(provider, "granted", [])
    grant_what_the_manual_lists(harness)
    harness.configure(kafka=oauth_login(guarded, keys, provider, extensions={"pool": "a"}))
    fleet, worker = Simulation(11), harness.start("--log-level", "debug").await_ready()
    wait_until(lambda: len(provider.granted) >= 3, "the first token to run out")
    harness.send(fleet.messages(0, 300, 50))
    harness.catch_up()
    worker.stop()
    assert harness.output() == undisturbed_output(fleet, 300)
    assert "dropping all state" not in worker.log
    assert not any(secret in worker.log for secret in [PASSWORD, *provider.granted])


@pytest.mark.parametrize(
    ("sasl", "advice"),
    [
        ({"client_secret": "hunter2"}, r"answered 401 \(invalid_client\)"),
        ({"audience": "another"}, "authentication failed.*audience"),
    ],
)
def test_oauth_errors_name_their_cause(guarded, keys, provider, sasl, advice):
    with pytest.raises(UserError, match=advice) as refusal:
        Cluster(KafkaConfig(**oauth_login(guarded, keys, provider, **sasl)))
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("missing", "complaint"),
    [
        (None, "Found no problems"),
        (("topic", "readings"), "not allowed to use topic .*-in"),
        (("topic", "alerts", "Write"), "not allowed to write topic .*-alerts"),
        (("topic", "alerts", "Create"), "cannot create topic .*-alerts"),
        (("topic", "streamcp.*", "Read"), r"not allowed to read topic .*\.state\."),
        (("group", "streamcp"), "not allowed to join group"),
        (("transactional id", "streamcp.*"), "TransactionalIdAuthorizationFailed"),
    ],
    ids=str,
)
def test_check_finds_a_missing_acl(harness, guarded, keys, capsys, missing, complaint):
    grant_what_the_manual_lists(harness, without=missing)
    harness.configure(kafka=login(guarded, keys, password=PASSWORD))
    assert main(["check", "-c", str(harness.config_path)]) == bool(missing)
    assert re.search(complaint, "".join(capsys.readouterr()))


def test_mutual_tls_with_an_encrypted_key(harness, guarded, keys):
    files = {
        "ca_file": "authority.pem",
        "cert_file": "client.pem",
        "key_file": "client.key",
        "key_password_file": "password",
    }
    tls = {key: str(keys / name) for key, name in files.items()} | {"strict": False}
    harness.configure(kafka={"bootstrap_servers": guarded.addresses["SSL"], "tls": tls})
    works(harness)


@pytest.mark.parametrize(
    "missing",
    [("topic", "readings"), ("group", "streamcp"), ("transactional id", "streamcp.*")],
    ids=str,
)
def test_a_missing_acl_stops_the_worker_and_points_to_the_manual(harness, guarded, keys, missing):
    grant_what_the_manual_lists(harness, without=missing)
    harness.configure(kafka=login(guarded, keys, password=PASSWORD))
    worker = harness.start()
    assert worker.wait() == 1
    assert "docs/security.md" in worker.log.splitlines()[-1]


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-512"])
def test_a_wrong_password_gives_one_line_without_it(harness, guarded, keys, mechanism):
    harness.configure(kafka=login(guarded, keys, mechanism, password="hunter2"))
    worker = harness.start()
    assert worker.wait() == 1
    (line,) = worker.log.splitlines()
    assert "authentication failed" in line
    assert "hunter2" not in line


@pytest.mark.parametrize(
    ("listener", "tls", "advice"),
    [
        ("SSL", {"ca_file": "stranger.pem"}, "not trusted .*ca_file"),
        ("SSL", {"ca_file": "authority.pem"}, "kafka.tls"),
        ("SSL", {}, "kafka.tls"),
        ("SASL_SSL", {"ca_file": "authority.pem"}, "kafka.sasl"),
        ("PLAINTEXT", {"ca_file": "authority.pem"}, "TLS handshake failed"),
        ("SSL", {"ca_file": "absent.pem"}, "ca_file: cannot load"),
        ("SSL", {"cert_file": "client.pem", "key_file": "client.key"}, "key_password"),
    ],
)
def test_other_errors_name_their_cause(guarded, keys, listener, tls, advice):
    config = KafkaConfig(
        bootstrap_servers=guarded.addresses[listener],
        tls={key: keys / name for key, name in tls.items()} | {"strict": False},
    )
    with pytest.raises(UserError, match=advice):
        Cluster(config)


def test_a_deleted_topic_that_may_not_be_created_is_named_and_no_worker_masks_it(
    harness, guarded, keys
):
    grant_what_the_manual_lists(harness, without=("topic", "streamcp.*", "Create"))
    harness.cluster.ensure(harness.state, 4, {"cleanup.policy": "compact"})
    for topic in (harness.dead_letters, harness.kafka.problems_topic):
        harness.cluster.ensure(topic, 1)
    harness.configure(kafka=login(guarded, keys, password=PASSWORD))
    workers = [harness.start(), harness.start()]
    wait_until(lambda: [worker.partitions() for worker in workers] == [2, 2])
    harness.catch_up()
    harness.admin.delete_topics([harness.dead_letters])
    workers[0].await_log(f"topic {harness.dead_letters} has been deleted.*have it created")
    fleet = Simulation(11)
    harness.send([(b"k", b"junk"), *fleet.messages(0, 300, 50)], partition=1)
    with alarms_on(harness, *workers) as alarms:
        assert [a["partition"] for a in alarms.await_firing("PartitionStalled")] == ["1"]
        lag = partial(Worker.metric, name="streamcp_input_lag_messages", partition="1")
        wait_until(lambda: sum(map(lag, workers)) == 11 * 6 + 1, "the true lag")
    harness.cluster.ensure(harness.dead_letters, 1)
    harness.catch_up()
    assert harness.output() == undisturbed_output(fleet, 300)


def test_a_login_that_is_not_renewed_under_a_new_name_is_made_afresh(
    harness, guarded, keys, provider, monkeypatch
):
    """Kafka lets no connection change its user, and on EKS each role session is another."""
    for name, value in {"lifetime": 3, "granted": [], "renames": True}.items():
        monkeypatch.setattr(provider, name, value)
    harness.configure(kafka=oauth_login(guarded, keys, provider))
    worker = harness.start("--log-level", "debug").await_ready()
    with Load(harness, Simulation(11)) as load:
        worker.until(lambda: len(provider.granted) >= 5 and load.sent > 300, "several renewals")
    harness.catch_up()
    worker.stop()
    assert "would not renew the login" in worker.log
    assert harness.output() == load.expected()


def test_strict_verification_refuses_a_private_authority_and_names_its_setting(guarded, keys):
    settings = login(guarded, keys, password=PASSWORD)
    settings["tls"]["strict"] = None if sys.version_info >= (3, 13) else True
    with pytest.raises(UserError, match=r"key usage.*kafka\.tls\.strict: false"):
        Cluster(KafkaConfig(**settings))


@pytest.mark.parametrize("forbidden", [["segment.ms"], ["segment.ms", "segment.bytes"]], ids=str)
def test_a_state_topic_is_created_without_the_settings_that_a_cluster_forbids(harness, forbidden):
    topic = "-no-".join([harness.topic, *forbidden])
    harness.cluster.ensure(topic, 1)
    harness.configure(inputs=[topic])
    assert main(["check", "-c", str(harness.config_path)]) == 0
    harness.start().await_ready()
    state = harness.kafka.state_topic(topic)
    found = harness.cluster.settings([state])[state]
    assert [name for name, value in STATE_SETTINGS.items() if found[name] != value] == sorted(
        forbidden
    )


def test_a_state_topic_is_never_created_without_compaction(harness):
    harness.cluster.ensure(topic := f"{harness.topic}-no-cleanup.policy", 1)
    worker = harness.start("--input-topic", topic)
    assert worker.wait() == 1
    assert "have it created with 1 partitions, cleanup.policy=compact" in worker.log
    assert "segment" not in worker.log


def test_a_worker_that_may_not_create_the_problems_topic_carries_on_until_it_is_there(
    harness, guarded, keys, capsys
):
    grant_what_the_manual_lists(harness, without=("topic", "streamcp.*", "Create"))
    harness.cluster.ensure(harness.state, 4, {"cleanup.policy": "compact"})
    harness.cluster.ensure(harness.dead_letters, 1)
    harness.configure(kafka=login(guarded, keys, password=PASSWORD) | {"instance_id": "only"})
    assert main(["check", "-c", str(harness.config_path)]) == 0
    assert "Note: problems will not be published" in capsys.readouterr().out

    trouble = [20, 20, 20, 35]
    worker = harness.start()
    send_levels(harness, 0, worsens=trouble, recovers=trouble, over=[*trouble, 20, 20])
    worker.stop()
    assert re.search("WARNING problems are not published.*cannot create topic", worker.log)
    assert harness.events().keys() == {"worsens", "recovers", "over"}

    worker = harness.start(fault=retry_topics_soon)
    send_levels(harness, 0, fresh=trouble)
    harness.cluster.ensure(harness.kafka.problems_topic, 1)
    wait_until(lambda: statuses(harness) == {"fresh": ["opened"]}, "the open one to be told")
    worker.kill()
    harness.start()
    send_levels(harness, 400, worsens=[200, 20, 20], recovers=[20, 20], fresh=[20, 20])
    assert statuses(harness) == {name: ["opened", "closed"] for name in ("fresh", "worsens")}


def test_a_worker_that_may_not_create_the_record_of_what_is_open_pages_as_before(
    harness, guarded, keys
):
    grant_what_the_manual_lists(harness, without=("topic", "streamcp.*", "Create"))
    for name in (harness.state, harness.kafka.paging_topic):
        harness.cluster.ensure(name, 4, {"cleanup.policy": "compact"})
    for name in ("dead-letters", "problems", "undelivered", "controls"):
        harness.cluster.ensure(harness.kafka.own_topic(name), 1)
    with Hook() as hook:
        delivery = {"webhooks": {"hook": {"url": hook.url, "send": "problems"}}}
        harness.configure(login(guarded, keys, password=PASSWORD), delivery=delivery)
        worker = harness.start(fault=retry_topics_soon)
        send_levels(harness, 0, tank=[20, 20, 20, 35])
        worker.until(lambda: hook.calls, "paging")
        assert re.search("WARNING no record is kept.*cannot create topic", worker.log)
        harness.cluster.ensure(harness.kafka.open_topic, 1, {"cleanup.policy": "compact"})
        worker.await_log("mended 1 problem")
    assert [call.json["status"] for call in hook.calls] == ["opened"]


def test_a_problems_topic_that_may_not_be_written_is_left_alone(harness, guarded, keys):
    grant_what_the_manual_lists(harness)
    topic = admin.ResourcePattern(admin.ResourceType.TOPIC, harness.kafka.problems_topic)
    deny = admin.ACL(
        "User:alice", "*", admin.ACLOperation.WRITE, admin.ACLPermissionType.DENY, topic
    )
    assert not harness.admin.create_acls([deny])["failed"]
    wait_until(lambda: harness.admin.describe_acls(deny)[0], "the ACL")
    harness.configure(kafka=login(guarded, keys, password=PASSWORD))
    worker = harness.start()
    send_levels(harness, 0, tank=[20, 20, 20, 35])
    assert re.search("problems are not published.*not allowed to write", worker.log)
    assert (list(harness.events()), harness.problems()) == (["tank"], {})

import pytest

from streamcp.config import Config

MIXED = "inputs: [{topic: a, format: fhir}, {pattern: 'b.*', format: influx}]"


def formats(config):
    return [(source.topic, source.format) for source in config.inputs]


def test_flags_beat_variables_which_beat_the_file(load):
    file = "kafka: {group: file, alerts_topic: kept}"
    assert load(file).kafka.group == "file"
    assert load(file, KAFKA__GROUP="nested").kafka.group == "nested"
    assert load(file, KAFKA__GROUP="nested", GROUP="short").kafka.group == "short"
    config = load(file, {"group": "flag"}, GROUP="short")
    assert (config.kafka.group, config.kafka.alerts_topic) == ("flag", "kept")


def test_every_flag_has_a_variable(load):
    flags = {
        "bootstrap_servers": "[::1]:9092,b:2",
        "input_topic": "in",
        "alerts_topic": "out",
        "group": "007",
        "port": "81",
        "console": "true",
    }
    config = load("", flags)
    assert config == load(**{name.upper(): value for name, value in flags.items()})
    assert config.kafka.bootstrap_servers == ("[::1]:9092", "b:2")
    assert (config.kafka.alerts_topic, config.kafka.group, config.http.port) == ("out", "007", 81)
    assert config.http.console is True
    assert formats(config) == [("in", "native")]


def test_variables_reach_into_lists_and_named_sections(load):
    config = load(
        "inputs: [{topic: a}]\nrules: [{match: a}]\ndelivery: {webhooks: {On-Call: {body: text}}}",
        RULES__0__WINDOW="64",
        RULES__1="{match: b, ignore: true}",
        INPUTS__0__FORMAT="senml",
        DELIVERY__WEBHOOKS__ON_CALL__URL="http://localhost/x",
        DEFAULTS='{"window": 128, "hop": 8}',
        DEFAULTS__HOP="4",
        KAFKA__BOOTSTRAP_SERVERS="[::1]:9092",
        KAFKA__OPTIONS__SESSION_TIMEOUT_MS="6000",
    )
    assert config.policy.decide("a", {}).settings.window == 64
    assert config.policy.decide("b", {}).ignore
    assert formats(config) == [("a", "senml")]
    assert list(config.delivery.webhooks) == ["On-Call"]
    assert (config.defaults.window, config.defaults.hop) == (128, 4)
    assert config.kafka.options == {"session_timeout_ms": 6000}


@pytest.mark.parametrize("password", ["007", "{a: b}", "[x", "null", " #*&! ", "${HOME}"])
def test_a_password_in_a_variable_is_taken_as_it_is(load, password):
    config = load("kafka: {sasl: {username: u}}", KAFKA__SASL__PASSWORD=password)
    assert config.kafka.sasl.password.get_secret_value() == password


def test_variables_from_kubernetes_are_ignored(load, caplog):
    config = load(
        PORT="tcp://10.0.0.7:9464",
        SERVICE_HOST="10.0.0.7",
        SERVICE_PORT="9464",
        SERVICE_PORT_HTTP="9464",
        PORT_9464_TCP="tcp://10.0.0.7:9464",
        PORT_9464_TCP_PORT="9464",
        HTTP_PORT="tcp://10.0.0.8:80",
        KAFKA_SERVICE_HOST="10.0.0.9",
        GROUP="",
    )
    assert config.model_dump() == Config().model_dump()
    assert not caplog.records


def test_an_unrelated_variable_gets_a_warning(load, caplog):
    load(IMAGE="streamcp:1")
    assert "STREAMCP_IMAGE is not a setting" in caplog.text


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("BOOTSTRAP_SERVER", "a:1", "did you mean STREAMCP_BOOTSTRAP_SERVERS?"),
        ("KAFKA_GROUP", "g", "did you mean STREAMCP_KAFKA__GROUP?"),
        ("WINDOW", "64", "did you mean STREAMCP_DEFAULTS__WINDOW?"),
        ("KAFKA__GRUOP", "g", "unknown key kafka.gruop; the nearest valid key is group"),
        ("GROUP", "\udcff", "is not UTF-8 text"),
        ("PORT", "http", "http.port should be a whole number"),
        ("RULES", "[{match: a", "not valid YAML"),
        ("RULES__3__MATCH", "a", "rules has no item 0"),
        ("RULES__X", "a", "rules should be a list"),
    ],
)
def test_a_wrong_variable_is_named(refusal, name, text, message):
    refused = refusal("http: {port: 1}", **{name: text})
    assert refused.startswith(f"STREAMCP_{name}")
    assert message in refused


def test_a_variable_never_wipes_out_a_short_form(refusal):
    message = refusal("rules: [{match: a}]", RULES__0__MATCH__LABELS__SITE="oslo")
    assert "rules[0].match (c.yaml:1) must be written as `key: value` lines" in message


def test_a_wrong_flag_is_named(refusal):
    assert refusal("http: {port: 1}", {"port": 70_000}).startswith("--port: http.port should be")
    assert refusal("", {"input_topic": ["a b"]}).startswith("--input-topic: inputs[0].topic")


def test_a_topic_from_a_flag_keeps_the_format_of_the_file(load, refusal):
    assert formats(load(MIXED, {"input_topic": ["b1,a"]})) == [("b1", "influx"), ("a", "fhir")]
    only = "inputs: [{topic: a, format: fhir}]"
    assert formats(load(only, {"input_topic": ["c"]})) == [("c", "fhir")]
    assert formats(load(INPUT_TOPIC="c", INPUTS__0__FORMAT="senml")) == [("c", "senml")]
    assert "the format of c is not known" in refusal(MIXED, {"input_topic": ["c"]})


def test_a_flag_frees_the_default_topic_for_other_use(load):
    assert load("", {"input_topic": ["raw"], "alerts_topic": "readings"}).inputs[0].topic == "raw"


def test_a_named_topic_beats_a_pattern_and_own_topics_match_neither(load):
    config = load("inputs: [{pattern: '.*', format: influx}, {topic: a, format: fhir}]")
    assert (config.input_for("a").format, config.input_for("b").format) == ("fhir", "influx")
    assert config.input_for("alerts") is None

import json
import subprocess
import sys

import pytest

from streamcp.config import Config, load_config
from streamcp.errors import UserError
from tests.config import reference

SAMPLE = "rules:\n  - match: Kühler/*\n    min_change: 2.5\n"


@pytest.mark.parametrize("text", ["", "# nothing\n", "---\n", "kafka:\nrules:\ndelivery:\n"])
def test_an_empty_file_or_section_means_the_defaults(load, text):
    assert load(text).model_dump() == Config().model_dump()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(load, encoding, newline):
    assert load(SAMPLE.replace("\n", newline).encode(encoding)) == load(SAMPLE)


def test_json_is_yaml(load):
    text = json.dumps({"rules": [{"match": "\N{THERMOMETER}*", "noise": 1e-7}]}, indent=1)
    assert load(text).policy.decide("\N{THERMOMETER}1", {}).settings.noise == 1e-7


def test_a_legacy_code_page_is_not_guessed(refusal):
    assert refusal(SAMPLE.encode("cp1252")).startswith("c.yaml:2: this is not UTF-8")


def test_a_legacy_code_page_may_stay_in_comments(load):
    assert load("defaults: {min_change: 2} # °C\n".encode("cp1252")).defaults.min_change == 2


def test_the_key_decides_what_a_value_means(load):
    config = load(
        "defaults: {false_alarm_interval: 1e7, window: 0100}\n"
        "rules: [{match: 1.10, ignore: yes, labels: {country: no, bed: 007, at: 1:30, on: 1}}]\n"
        "kafka: {options: {max_poll_records: 5, check_crcs: false, client_id: '5'}}\n"
    )
    assert (config.defaults.false_alarm_interval, config.defaults.window) == (1e7, 100)
    assert config.rules[0].match.stream == ("1.10",)
    assert config.rules[0].ignore is True
    assert config.rules[0].labels == {"country": "no", "bed": "007", "at": "1:30", "on": "1"}
    assert config.kafka.options == {"max_poll_records": 5, "check_crcs": False, "client_id": "5"}


@pytest.mark.parametrize(
    ("text", "seconds"), [("90", 90), ("1500ms", 1.5), ("1h30m", 5400), ("1.5 d", 129_600)]
)
def test_durations(load, text, seconds):
    assert load(f"limits: {{idle_timeout: {text}}}").limits.idle_timeout == seconds


def test_anchors_share_settings_between_rules(load):
    config = load(
        "rules:\n"
        "  - &hot {match: a, direction: up, min_change: 1}\n"
        "  - {<<: *hot, match: b, min_change: 2}\n"
    )
    settings = config.policy.decide("b", {}).settings
    assert (settings.direction, settings.min_change) == ("up", 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("kafak: {}", "c.yaml:1: unknown key kafak; the nearest valid key is kafka"),
        (
            "rules:\n- match: a\n- match: b\n  min_chnage: 1",
            "c.yaml:4: unknown key rules[1].min_chnage; the nearest valid key is min_change",
        ),
        (
            "delivery:\n webhooks:\n  a:\n   URL: x",
            "c.yaml:4: unknown key delivery.webhooks.a.URL; the nearest valid key is url",
        ),
        ("\nwindow: 64", "c.yaml:2: unknown key window; it belongs at defaults"),
        ("http:\n port: 1\n port: 2", "c.yaml:3: http.port is given twice, first on line 2"),
        ("rules: []\n\nrules: []", "c.yaml:3: rules is given twice, first on line 1"),
        ("defaults:\n window: 8", "c.yaml:2: defaults.window should be greater than or equal"),
        ("defaults:\n window: true", "c.yaml:2: defaults.window should be a whole number"),
        ("defaults:\n window:", "c.yaml:2: defaults.window has no value"),
        ("defaults:\n min_change: 0,5", "c.yaml:2: defaults.min_change should be a number"),
        ("defaults:\n min_change: nan", "c.yaml:2: defaults.min_change should be a finite"),
        ("defaults:\n direction: Up", "'both', 'up' or 'down' (did you mean up?)"),
        ("limits:\n idle_timeout: 3 weeks", "c.yaml:2: limits.idle_timeout: should be a duration"),
        ("rules:\n- ignore: true", "c.yaml:2: rules[0].match is required"),
        ("rules:\n- match:\n   labels:", "c.yaml:2: rules[0].match: set `stream` or `labels`"),
        ("rules:\n- match: \u201ca*\u201d", "c.yaml:2: this line has a left double quotation"),
        ("http:\n port:\xa01", "c.yaml:2: this line has a no-break space"),
        ("rules:\n match: a", "c.yaml:1: rules should be a list"),
        ("rules:\n- match: a\n  hop: 200", "c.yaml:2: rules[0]: hop is 200, more than half"),
        ("inputs: []", "c.yaml:1: inputs: should not be empty, unless"),
        ("inputs:\n- a\n- a", "c.yaml:3: inputs[1]: a is listed twice"),
        ("inputs: [alerts]", "streamcp writes to alerts, so it cannot be an input"),
        ("inputs:\n- pattern: '*'", "c.yaml:2: inputs[0].pattern: not a regular expression"),
        ("inputs:\n- format: fhir", "c.yaml:2: inputs[0]: set either `topic` or `pattern`"),
        ("http:\n token: ${T}", "c.yaml:2: http.token: variables are not expanded in the file"),
        ("http:\n port: ${P:-9464}", "set STREAMCP_HTTP__PORT instead"),
        ("delivery: {webhooks: {a: {url: 'http://h/${T}'}}}", "set STREAMCP_DELIVERY__WEBHOOKS__A"),
        ("delivery: {webhooks: {a: {headers: {K: 'Bearer ${T}'}}}}", "A__HEADERS__K instead"),
        ("rules:\n- match: */temp", "c.yaml:2: not valid YAML: a value that starts with * needs"),
        ("http:\n\tport: 1", "c.yaml:2: not valid YAML: indent with spaces"),
        ("http:\n host: 'a\n port: 1\n", "c.yaml:2: not valid YAML: a quote is never closed"),
        ("http: {}\n---\nkafka: {}", "c.yaml:2: not valid YAML: the file holds more than one"),
        ("http: {}\n\0", "c.yaml:2: not valid YAML: it holds a control character"),
        ('http:\n host: "\\ud83d"', "c.yaml:2: an escape is half of a character"),
        ('http:\n host: "\\UFFFFFFFF"', "c.yaml:2: not valid YAML: a value with backslashes"),
        ("- a", "c.yaml:1: expected keys"),
        ("http: !!python/object/apply:os.getpid []", "starts with ! needs quotes"),
        ("rules: &a [*a]", "too deeply nested"),
        ("http: &a {<<: *a}", "nested too deeply"),
        pytest.param("rules: " + "[" * 600, "nested too deeply", id="deep"),
    ],
)
def test_an_error_is_named_with_its_place(refusal, text, message):
    assert message in refusal(text)


def test_several_errors_are_reported_together(refusal):
    message = refusal("defaults: {a: 1, b: 1, c: 1, d: 1, e: 1}")
    assert message.count("unknown key") == 3
    assert message.endswith("and 2 more")


@pytest.mark.parametrize(
    "line",
    [
        "sasl: {username: u, pasword: hunter2}",
        "sasl: {password: hunter2}",
        "sasl: {username: u, password:hunter2}",
        "sasl: {username: u, password: x,hunter2}",
        "sasl: {username: u, password: [hunter2]}",
        "sasl: {username: u, password: {hunter2}}",
        "sasl: {username: u, password: *hunter2}",
        "sasl: {username: u, password: !hunter2 }",
        "sasl: {username: u, password: @hunter2}",
        'sasl: {username: u, password: "hunter2}',
        "sasl: {username: u, mechanism: hunter2}",
        "sasl: u:hunter2",
        "bootstrap_servers: u:hunter2@host",
        "options: {sasl_plain_password: hunter2}",
    ],
)
def test_errors_never_repeat_a_secret(refusal, line):
    message = refusal(f"kafka:\n  {line}\n")
    assert message.startswith("c.yaml:2")
    assert "hunter2" not in message


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(UserError, match=r"absent\.yaml: No such file"):
        load_config(tmp_path / "absent.yaml")


def test_loading_imports_nothing_heavy():
    script = (
        "import sys, streamcp.config; streamcp.config.load_config();"
        "sys.exit(' '.join({'numba', 'kafka'} & set(sys.modules)) or None)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_the_reference_is_up_to_date():
    current = reference.PAGE.read_text(encoding="utf-8")
    assert current == reference.page(), "run `python -m tests.config.reference`"

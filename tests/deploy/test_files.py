"""The files in deploy/, against the linters and schemas that run without Docker or a cluster."""

import argparse
import json
import re
import shlex
import subprocess
import sys
import tomllib
from importlib import import_module
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from streamcp.config import load_config
from streamcp.config.http import HttpConfig
from tests.support.receivers import DEPLOY, program

SCRIPTS = Path(sys.executable).parent
PROJECT = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())["project"]
COMPOSE = yaml.safe_load((DEPLOY / "compose/compose.yaml").read_text())["services"]
WORKERS = list(yaml.safe_load_all((DEPLOY / "kubernetes/workers.yaml").read_text()))
CONTAINER = WORKERS[0]["spec"]["template"]["spec"]["containers"][0]


def passes(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_dockerfile_passes_hadolint():
    assert passes(SCRIPTS / "hadolint", "--failure-threshold=style", DEPLOY / "Dockerfile") == ""


def test_the_dockerfile_compiles_with_a_function_that_exists():
    module, function = re.search(
        r"from (\S+) import (\w+)", (DEPLOY / "Dockerfile").read_text()
    ).groups()
    assert callable(getattr(import_module(module), function))


def test_the_image_has_pinned_versions_and_every_extra_that_a_worker_can_need():
    dockerfile = (DEPLOY / "Dockerfile").read_text()
    extras = re.search(r'pip install .*-c constraints.txt "\.\[(.*)\]"', dockerfile)[1]
    # Kerberos has no wheel for Linux, and the others are for files and notebooks.
    left_out = {"kerberos", "parquet", "plot", "test", "bench"}
    assert set(extras.split(",")) == PROJECT["optional-dependencies"].keys() - left_out
    copied = re.findall(r"(?m)^COPY (?!--)(.*) \S+$", dockerfile)
    allowed = re.findall(r"!(.*)", (DEPLOY / "Dockerfile.dockerignore").read_text())
    assert "constraints.txt" in allowed
    assert set(" ".join(copied).split()) == set(allowed)


def test_kubernetes_runs_this_release_and_never_two_at_once():
    (image,) = yaml.safe_load((DEPLOY / "kubernetes/kustomization.yaml").read_text())["images"]
    assert image["newTag"] == PROJECT["version"]
    assert WORKERS[0]["spec"]["strategy"]["type"] == "Recreate"


def test_the_compose_file_fits_its_specification():
    schema = "--builtin-schema=vendor.compose-spec"
    assert "ok" in passes(SCRIPTS / "check-jsonschema", schema, DEPLOY / "compose/compose.yaml")


def test_compose_publishes_on_loopback_and_mounts_files_that_exist():
    for service in COMPOSE.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        for volume in service.get("volumes", []):
            assert (DEPLOY / "compose" / volume.split(":")[0]).exists()


@pytest.mark.parametrize("manifest", WORKERS, ids=lambda manifest: manifest["kind"])
def test_the_manifests_fit_the_kubernetes_schemas(manifest):
    assert kubernetes_validate.validate(manifest, "1.33", strict=True) == "1.33"


def test_kubernetes_probes_and_scales_what_the_workers_use():
    config = load_config(DEPLOY / "kubernetes/streamcp.yaml", {})
    scaler = yaml.safe_load((DEPLOY / "kubernetes/autoscaling.yaml").read_text())["spec"]
    watched = scaler["triggers"][0]["metadata"]
    assert scaler["scaleTargetRef"]["name"] == WORKERS[0]["metadata"]["name"]
    assert (watched["bootstrapServers"],) == config.kafka.bootstrap_servers
    assert watched["consumerGroup"] == config.kafka.group
    assert watched["topic"] == config.inputs[0].topic
    assert CONTAINER["ports"][0]["containerPort"] == HttpConfig().port


def test_the_systemd_unit_verifies(tmp_path):
    unit = (DEPLOY / "systemd/streamcp.service").read_text()
    (tmp_path / "streamcp.service").write_text(unit.replace("/opt/streamcp/bin", str(SCRIPTS)))
    assert "streamcp" not in passes("systemd-analyze", "verify", tmp_path / "streamcp.service")


def test_every_command_line_parses():
    unit = (DEPLOY / "systemd/streamcp.service").read_text()
    started = shlex.split(re.search("ExecStart=(.*)", unit)[1])[1:]
    in_compose = [service["command"] for service in COMPOSE.values() if "build" in service]
    for command, *arguments in [started, CONTAINER["args"], *in_compose]:
        parser = argparse.ArgumentParser()
        import_module(f"streamcp.cli.{command}").add_arguments(parser)
        assert parser.parse_known_args(arguments)[1] == []


def test_prometheus_accepts_the_rules_and_their_tests_pass():
    promtool = program("promtool")
    passes(promtool, "check", "rules", "--lint-fatal", DEPLOY / "prometheus/rules.yml")
    passes(promtool, "check", "config", "--syntax-only", DEPLOY / "compose/prometheus.yml")
    assert "SUCCESS" in passes(promtool, "test", "rules", DEPLOY / "prometheus/rules.test.yml")


def test_alertmanager_accepts_the_routes():
    routes = DEPLOY / "prometheus/alertmanager.yml"
    assert "SUCCESS" in passes(program("amtool"), "check-config", routes)


@pytest.mark.parametrize(("name", "pager"), [("Problem", "problems"), ("Change", "changes")])
def test_what_is_only_info_wakes_nobody(name, pager):
    route = [program("amtool"), "config", "routes", "test", f"alertname=Streamcp{name}"]
    route.append(f"--config.file={DEPLOY}/prometheus/alertmanager.yml")
    found = [passes(*route, f"severity={each}").split()[0] for each in ("info", "critical")]
    assert found == ["digest", pager]


def test_every_shipped_configuration_pages_on_problems():
    for path in [*DEPLOY.glob("*/streamcp.yaml"), *DEPLOY.parent.glob("config/*.yaml")]:
        assert load_config(path).delivery.sends_problems, path


def test_every_rule_has_a_unit_test_and_a_runbook_entry():
    (group,) = yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"]
    runbook = (DEPLOY.parent / "docs/runbook.md").read_text()
    assert [rule["alert"] for rule in group["rules"]] == re.findall(r"(?m)^## (\w+)$", runbook)
    for rule in group["rules"]:
        link = f"docs/runbook.md#{rule['alert'].lower()}"
        assert rule["annotations"]["runbook"] == link
        assert link in (DEPLOY / "prometheus/rules.test.yml").read_text()


@pytest.mark.parametrize("name", ["streamcp", "on-call"])
def test_no_two_panels_of_a_dashboard_overlap(name):
    panels = json.loads((DEPLOY / f"grafana/{name}.json").read_text())["panels"]
    cells = [
        (box["x"] + x, box["y"] + y)
        for box in (panel["gridPos"] for panel in panels)
        for x in range(box["w"])
        for y in range(box["h"])
    ]
    assert len(set(cells)) == len(cells)

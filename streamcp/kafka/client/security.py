"""The clients' options for TLS and SASL."""

import ssl
from importlib import import_module
from types import ModuleType
from typing import Any

from streamcp.config.kafka import KafkaConfig
from streamcp.config.secrets import read_secret
from streamcp.config.security import Sasl, Tls
from streamcp.errors import UserError
from streamcp.http_client import Trust, tls_context
from streamcp.kafka.client import aws
from streamcp.kafka.client.oauth import tokens_for


def connection_options(config: KafkaConfig) -> dict[str, Any]:
    protocol = "SSL" if config.tls.in_use else "PLAINTEXT"
    return {
        "bootstrap_servers": list(config.bootstrap_servers),
        "security_protocol": f"SASL_{protocol}" if config.sasl else protocol,
        "ssl_context": _tls_context(config.tls) if config.tls.in_use else None,
        **(_sasl_options(config.sasl) if config.sasl else {}),
    }


def check_credentials(sasl: Sasl) -> None:
    """The client looks for these on its own thread, where their absence passes for a timeout."""
    if sasl.mechanism == "OAUTHBEARER":
        tokens_for(sasl).current()
    elif sasl.mechanism == "AWS_MSK_IAM":
        _extra("botocore.session", "AWS_MSK_IAM", "msk")
        aws.signer_for("any broker")
    elif sasl.mechanism == "GSSAPI":
        _check_kerberos()


def _sasl_options(sasl: Sasl) -> dict[str, Any]:
    is_oauth = sasl.mechanism == "OAUTHBEARER"
    password = read_secret("kafka.sasl.password", sasl.password, sasl.password_file)
    return {
        "sasl_mechanism": sasl.mechanism,
        "sasl_plain_username": sasl.username,
        "sasl_plain_password": password,
        "sasl_oauth_token_provider": tokens_for(sasl) if is_oauth else None,
        "sasl_kerberos_service_name": sasl.service_name,
    }


def _check_kerberos() -> None:
    gssapi = _extra("gssapi", "GSSAPI", "kerberos")
    try:
        gssapi.Credentials(usage="initiate", mechs=[gssapi.MechType.kerberos]).inquire()
    except gssapi.exceptions.GSSError as error:
        raise UserError(
            f"GSSAPI has no Kerberos ticket ({error}); set KRB5_CLIENT_KTNAME to a keytab, "
            "or run kinit"
        ) from None


def _extra(module: str, mechanism: str, extra: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise UserError(
            f"{mechanism} needs an extra: pip install '.[{extra}]' in a clone"
        ) from None


def _tls_context(tls: Tls) -> ssl.SSLContext:
    context = tls_context(Trust(tls.ca_file, tls.strict, "kafka.tls."))
    context.check_hostname = tls.check_hostname
    if tls.cert_file:
        password = read_secret("kafka.tls.key_password", tls.key_password, tls.key_password_file)
        try:
            # Given None, OpenSSL would ask for the password on the terminal.
            context.load_cert_chain(tls.cert_file, tls.key_file, password or "")
        except OSError as error:
            raise UserError(
                f"kafka.tls: cannot use {tls.cert_file} ({error.strerror}); "
                "check cert_file, key_file and key_password"
            ) from None
    return context

"""Internal. Turns encoded messages into columns of readings, with one module per format."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from streamcp.formats.options import FormatOptions, MessageLimits

if TYPE_CHECKING:
    from streamcp.formats.decoder import Decoder


def decoder_for(options: FormatOptions, limits: MessageLimits | None = None) -> Decoder:
    """Build the decoder for a topic. Only the format in use is imported."""
    module = import_module(f"{__name__}.{options.format}")
    decoder: Decoder = getattr(module, _DECODERS[options.format])(
        options, limits or MessageLimits()
    )
    return decoder


_DECODERS = {
    "native": "NativeDecoder",
    "json": "JsonDecoder",
    "number": "NumberDecoder",
    "influx": "InfluxDecoder",
    "telegraf": "TelegrafDecoder",
    "prometheus": "PrometheusDecoder",
    "senml": "SenmlDecoder",
    "fhir": "FhirDecoder",
    "avro": "AvroDecoder",
}

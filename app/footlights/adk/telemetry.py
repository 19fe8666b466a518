"""Sends telemetry wherever OpenTelemetry's variables say."""

import os

from google.adk.telemetry.setup import maybe_set_otel_providers
from opentelemetry.sdk.resources import OTELResourceDetector, Resource


def export_telemetry() -> None:
    """Process-wide, so for the command only. ADK warns if there is an endpoint but no exporter."""
    # ADK would put whole prompts and replies on its spans.
    os.environ.setdefault("ADK_CAPTURE_MESSAGE_CONTENT_IN_SPANS", "false")
    resource = Resource.create({"service.name": "footlights"}).merge(OTELResourceDetector().detect())
    maybe_set_otel_providers(otel_resource=resource)

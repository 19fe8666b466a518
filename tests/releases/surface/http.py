"""The routes and metrics of a running gateway."""

from tempfile import TemporaryDirectory

from prometheus_client.parser import text_string_to_metric_families

from footlights import Agent, Gateway, Settings
from footlights.testing import ScriptedModel
from tests.releases.surface import schemas
from tests.releases.surface.listing import REQUIRED
from tests.support.servers import running
from tests.support.wire import Client

# OpenAPI lists neither of these, so each is tried.
_PAGES = ("/", "/docs", "/openapi.json")
_A2A_METHODS = ("SendMessage", "SendStreamingMessage", "GetTask", "CancelTask", "SubscribeToTask")
_INVALID_PARAMS = -32602


def items():
    with TemporaryDirectory() as folder:
        settings = Settings(dev=True, database_url=f"sqlite:///{folder}/footlights.db")
        gateway = Gateway({"main": Agent("a", ScriptedModel("Hi."))}, settings=settings)
        with running(gateway) as origin, Client(origin) as client:
            yield from _routes(client.get(f"{origin}/openapi.json").json())
            yield from ((f"route GET {page}", []) for page in _PAGES if client.get(origin + page).is_success)
            yield from ((f"a2a {method}", []) for method in _A2A_METHODS if _knows(client, method))
            yield from _metrics(client.get(f"{origin}/metrics").text)


def _routes(document):
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            item = f"route {method.upper()} {path}"
            yield item, [f"gives {status}" for status in operation["responses"] if status.startswith("2")]
            for each in operation.get("parameters", ()):
                if each["in"] != "path":
                    traits = [REQUIRED] * each.get("required", False) + schemas.traits(
                        each["schema"], document
                    )
                    yield f"{item} > {each['in']} {each['name']}", traits
            if body := operation.get("requestBody"):
                yield f"{item} > body", [REQUIRED] * body.get("required", False)
                yield from schemas.keys(
                    f"{item} > body", body["content"]["application/json"]["schema"], document
                )


def _knows(client, method):
    reply = client.post("a2a", json={"jsonrpc": "2.0", "id": 1, "method": method, "params": {}}).json()
    return reply["error"]["code"] == _INVALID_PARAMS


def _metrics(text):
    for family in text_string_to_metric_families(text):
        if not family.name.endswith("_created"):  # The Prometheus client's own.
            labels = {pair for sample in family.samples for pair in sample.labels.items() if pair[0] != "le"}
            name = family.name + "_total" * (family.type == "counter")
            yield f"metric {name}", [family.type, *(f"label {key}={value}" for key, value in sorted(labels))]

"""Reads `/metrics` as Prometheus does."""

from prometheus_client.parser import text_string_to_metric_families


def metric(client, name, **labels):
    families = text_string_to_metric_families(client.get(f"{client.origin}/metrics").text)
    samples = (sample for family in families for sample in family.samples)
    [value] = (each.value for each in samples if each.name == f"footlights_{name}" and each.labels == labels)
    return value


def outcomes(client):
    names = ("completed", "failed", "waiting", "canceled")
    return [metric(client, "tasks_total", pipeline="main", outcome=name) for name in names]

import pytest
from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

from footlights.testing import Call, Thought
from tests.support.agents import agent, chain, sequence
from tests.support.servers import eventually


@pytest.fixture
def spans():
    """A function that waits for a run's span, and gives all of its trace by name."""
    if not isinstance(trace.get_tracer_provider(), TracerProvider):  # A process can set it only once.
        trace.set_tracer_provider(TracerProvider())
    exporter = InMemorySpanExporter()
    trace.get_tracer_provider().add_span_processor(SimpleSpanProcessor(exporter))

    def of_the_run():
        [run] = eventually(lambda: [s for s in exporter.get_finished_spans() if s.name == "run main"])
        return {
            s.name: s for s in exporter.get_finished_spans() if s.context.trace_id == run.context.trace_id
        }

    yield of_the_run
    exporter.shutdown()


def test_a_run_has_one_span_and_adks_spans_inside_it_say_who_faces_the_user(serve, spans):
    def tidy(node_input):
        return node_input

    stream = serve(chain(agent("drafter"), tidy, sequence(agent("critic"), agent("writer")))).say(context="c")
    found = spans()
    assert dict(found["run main"].attributes) == {
        "footlights.pipeline": "main",
        "footlights.context_id": "c",
        "footlights.task_id": stream[0]["taskId"],
        "footlights.outcome": "completed",
    }
    names = ("invoke_agent drafter", "invoke_node tidy", "invoke_agent critic", "invoke_agent writer")
    marks = [found[name].attributes for name in names]
    assert [each["adk_fluent.is_user_facing"] for each in marks] == [False, False, False, True]
    assert [marks[n]["adk_fluent.visibility"] for n in (0, 2, 3)] == ["internal", "internal", "user"]
    assert found["invoke_workflow flow"].attributes["adk_fluent.visibility"] == "zero_cost"


def test_a_failed_run_is_an_error_that_points_to_the_log(serve, spans):
    stream = serve(agent("a", RuntimeError("private"))).agui()
    run = spans()["run main"]
    assert (run.status.status_code, run.status.description) == (trace.StatusCode.ERROR, "pipeline_error")
    assert run.attributes["footlights.error_id"] == stream[-1]["metadata"]["errorId"]
    assert "private" not in run.to_json()


def test_internal_events_go_to_the_span_and_the_log_without_anyones_words(serve, spans, caplog):
    def look(query: str):
        return "PRIVATE result"

    caplog.set_level("DEBUG", "footlights.tasks")
    script = [[Thought("PRIVATE thought"), Call("look", query="PRIVATE query")], "PRIVATE reply"]
    serve(agent("a", *script, tools=[look])).say("PRIVATE question")
    run = spans()["run main"]
    asking = ["pre-llm", "internal:llm-call", "post-llm"]
    expected = [*asking, "pre-tool", "post-tool", *asking]
    assert [event.attributes.get("footlights.stage", event.name) for event in run.events] == expected
    assert run.events[1].attributes["footlights.model"] == "scripted"
    lines = [record for record in caplog.records if record.getMessage().startswith("internal:")]
    assert [line.fields.get("stage", line.getMessage()) for line in lines] == expected
    assert "PRIVATE" not in run.to_json() + str([line.fields for line in lines])

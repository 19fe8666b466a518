"""Only a callback that plainly watches keeps its agent's streaming."""

import functools
import logging

import pytest
from google.adk.models import LlmResponse
from google.adk.plugins import BasePlugin
from google.adk.plugins.logging_plugin import LoggingPlugin
from google.genai import types

import footlights
from footlights.adk.shapes.rewriting import rewriter_among, rewriter_of
from tests.support.agents import agent, sequence


def counts(callback_context, llm_response):
    if llm_response.usage_metadata:
        callback_context.state["tokens"] = llm_response.usage_metadata.total_token_count


def logs(callback_context, llm_response):
    content = llm_response.content
    for part in content.parts if content and content.parts else []:
        logging.getLogger().info("%s %s", part.text.upper(), llm_response)
    return llm_response


def assigns(callback_context, llm_response):
    for part in llm_response.content.parts:
        part.text = "***"


def appends(callback_context, llm_response):
    parts = getattr(llm_response.content, "parts", None) or []
    parts.append(types.Part(text="!"))


def hands_on(callback_context, llm_response):
    assigns(callback_context, llm_response)


def rebinds(callback_context, llm_response):
    llm_response = LlmResponse()
    return llm_response  # noqa: RET504


def collects(callback_context, llm_response):
    for part in [each for each in llm_response.content.parts if each.text]:
        part.text = "***"


def takes_anything(callback_context, **given):
    given["llm_response"].content = None


@functools.wraps(counts)
def wrapped(*args, **given):
    return assigns(*args, **given)


WATCHERS = [counts, logs, functools.partial(counts), lambda callback_context, llm_response: None]
REWRITERS = [assigns, appends, hands_on, rebinds, collects, takes_anything, wrapped]
REWRITERS += [eval("lambda callback_context, llm_response: None")]
REWRITERS += [lambda callback_context, llm_response: LlmResponse()]


@pytest.mark.parametrize("callback", WATCHERS + REWRITERS)
def test_a_callback(callback):
    assert bool(rewriter_of(agent("a", after_model_callback=[counts, callback]))) == (callback in REWRITERS)


def test_a_plugin():
    class Mask(BasePlugin):
        async def after_model_callback(self, *, callback_context, llm_response):
            llm_response.content = None

    assert rewriter_among([BasePlugin("plain"), LoggingPlugin()]) is None
    assert rewriter_among([Mask("mask")]) == "the plugin mask"


@pytest.mark.parametrize(
    "shape", [agent, lambda name, text, **options: sequence(agent("b", text), name=name, **options)]
)
@pytest.mark.parametrize("mode", [None, "show", "full"])
@pytest.mark.parametrize("rewrite", [None, "Clean."])
def test_after_agent_replace_withholds_the_original(serve, shape, mode, rewrite):
    root = shape(
        "a", "Raw.", after_agent_callback=lambda callback_context: rewrite and types.ModelContent(rewrite)
    )
    stream = serve(footlights.Pipeline(root, nodes={"a": {"after_agent": "replace", "mode": mode}})).say()

    assert stream.messages == [rewrite or "Raw."]
    assert ("Raw" in stream.raw) == (not rewrite)

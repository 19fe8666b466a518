"""The pipelines that every server runs. This imports only ADK, since the peers' environment loads it too."""

import asyncio
import json
import time

from google.adk.agents import LlmAgent, SequentialAgent
from google.adk.models import BaseLlm, LlmResponse
from google.genai import types


class Model(BaseLlm):
    """Obeys the latest order in the conversation: `{"tokens": 200, "gap": 0.005, "wait": 0}`.

    A token is `c17@MICROSECONDS`, stamped with the time at which it was due. A remote model does not slow
    down for a busy server, so a token that the server is late to ask for counts as delayed.
    """

    async def generate_content_async(self, llm_request, stream=False):
        order = _order(llm_request)
        due = time.monotonic() + order["wait"]
        tokens = []
        for index in range(order["tokens"]):
            due += order["gap"]
            tokens.append(f"{self.model}{index}@{due * 1e6:.0f} ")
            if stream:
                await asyncio.sleep(due - time.monotonic())
                yield reply(tokens[-1], partial=True)
        await asyncio.sleep(due - time.monotonic())
        usage = types.GenerateContentResponseUsageMetadata(candidates_token_count=len(tokens))
        yield reply("".join(tokens), finish_reason=types.FinishReason.STOP, usage_metadata=usage)


def reply(text, **fields):
    return LlmResponse(content=types.Content(role="model", parts=[types.Part(text=text)]), **fields)


def _order(request):
    texts = (content.parts[0].text or "" for content in reversed(request.contents))
    return json.loads(next(text for text in texts if text.startswith("{")))


def _agent(name):
    return LlmAgent(name=name, model=Model(model=name))


one = _agent("c")
three = SequentialAgent(name="three", sub_agents=[_agent(name) for name in "abc"])

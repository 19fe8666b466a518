"""The pipeline whose conversations `stored.py` weighs. Release 0.1.0 runs it too."""

import asyncio
import json
import random
import re
from pydoc_data.topics import topics

from google.adk.agents import LlmAgent
from google.adk.models import BaseLlm, LlmResponse
from google.genai import types

from bench.script import reply
from footlights import emit

# Python's own manual, less its code and tables.
_PARAGRAPHS = dict.fromkeys(each for topic in topics.values() for each in topic.split("\n\n"))
PROSE = " ".join(" ".join(each.split()) for each in _PARAGRAPHS if len(each) > 150 and each[0].isalpha())


def picture(seed, size):
    return random.Random(seed).randbytes(size)


def _part(seed, size):
    return types.Part.from_bytes(data=picture(seed, size), mime_type="image/png")


async def save(seed: int, size: int, tool_context):
    await tool_context.save_artifact("picture.png", _part(seed, size))


async def send(seed: int, size: int):
    await emit.file("picture.png", picture(seed, size), mime_type="image/png")


class Model(BaseLlm):
    """Obeys the last message: `{"say": [start, length, gap]}`, or `paint`, `save` or `send` a picture."""

    async def generate_content_async(self, llm_request, stream=False):
        text = llm_request.contents[-1].parts[0].text or ""
        [(verb, what)] = json.loads(text).items() if text.startswith("{") else [("say", [0, 0, 0])]
        if verb == "say":
            start, length, gap = what
            text = PROSE[start : start + length] or "Done."
            for word in re.findall(r"\s*\S+\s*", text):
                await asyncio.sleep(gap)
                yield reply(word, partial=True)
            usage = types.GenerateContentResponseUsageMetadata(candidates_token_count=length // 4)
            yield reply(text, finish_reason=types.FinishReason.STOP, usage_metadata=usage)
        else:
            call = types.Part.from_function_call(name=verb, args={"seed": what[0], "size": what[1]})
            yield LlmResponse(content=types.ModelContent(_part(*what) if verb == "paint" else call))


keeper = LlmAgent(name="keeper", model=Model(model="keeper"), tools=[save, send])

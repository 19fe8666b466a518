"""An agent that reports on the process that serves it. It costs nothing until it is asked."""

import gc
import tracemalloc

from google.adk.agents import LlmAgent
from google.adk.models import BaseLlm
from sqlalchemy import Engine, event

from bench.script import reply


class Probe(BaseLlm):
    statements: int = 0
    counting: bool = False

    async def generate_content_async(self, llm_request, stream=False):
        match llm_request.contents[-1].parts[0].text:
            case "statements":
                if not self.counting:
                    event.listen(Engine, "before_cursor_execute", lambda *_: self._count())
                    self.counting = True
                yield reply(str(self.statements))
            case "trace":
                gc.collect()
                tracemalloc.start()
                yield reply("0")
            case "peak":
                _, peak = tracemalloc.get_traced_memory()
                tracemalloc.stop()
                yield reply(str(peak))

    def _count(self):
        self.statements += 1


probe = LlmAgent(name="probe", model=Probe(model="probe"))

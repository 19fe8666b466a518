# ruff: noqa: B008, E501 - a case reads best with its script as a default and its description on one line.
"""Skeletons of real public ADK pipelines: their shapes, none of their words, on a scripted model.

The k-th thing that node `a` says is the marker `#a.k#`, which stands for text of any length. The cases are
model-labelled, from each author's prompts and driver code, before Footlights was run on them. A marker in neither list
is right either way. `basis` is "stated" if the author's code or comments say who is to be read, and "judged" if that
was inferred from the prompts. A case named `x__y` is another path through pipeline `x`.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from google.adk import Context, Event, Workflow
from google.adk.agents import BaseAgent, LlmAgent, LoopAgent, ParallelAgent, SequentialAgent
from google.adk.events import EventActions, RequestInput
from google.adk.models import BaseLlm, LlmResponse
from google.adk.tools import AgentTool, FunctionTool, ToolContext, exit_loop
from google.adk.workflow import DEFAULT_ROUTE, JoinNode, node
from google.genai import types
from pydantic import BaseModel

PUBLIC = "a public repository"


@dataclass
class Case:
    build: Callable[[], Any]
    show: list[str]
    hush: list[str]
    source: str
    shape: str
    basis: str = "judged"
    why: str = ""


CASES: dict[str, Case] = {}


def mark(name: str) -> str:
    return f"#{name}#" if "." in name else f"#{name}.1#"


def case(name, show, hush, source, shape, basis, why, **arguments):
    def register(build):
        show_, hush_ = [mark(m) for m in show.split()], [mark(m) for m in hush.split()]
        CASES[name] = Case(lambda: build(**arguments), show_, hush_, source, shape, basis, why)
        return build

    return register


def path(name, show, hush, basis, why, **arguments):
    """Another path through a pipeline that is already a case."""
    main = CASES[name.split("__")[0]]
    return case(name, show, hush, main.source, main.shape, basis, why, **arguments)


# ---------------------------------------------------------------- the scripted model

SAY, NOTHING = "$", ""
JSON = '{"text": "$"}'


def call(tool, **args):
    return types.Part(function_call=types.FunctionCall(name=tool, args=args))


def transfer(name):
    return call("transfer_to_agent", agent_name=name)


class Scripted(BaseLlm):
    """Gives its replies in order and repeats the last. Each `$` is the node's next marker."""

    model: str = "scripted"
    speaker: str
    replies: list[Any]
    asked: int = 0
    said: int = 0

    def _part(self, item):
        if not isinstance(item, str):
            return item.model_copy(deep=True)
        if "$" in item:
            self.said += 1
        return types.Part(text=item.replace("$", mark(f"{self.speaker}.{self.said}")))

    async def generate_content_async(self, llm_request, stream=False):
        reply = self.replies[min(self.asked, len(self.replies) - 1)]
        self.asked += 1
        parts = [self._part(item) for item in (reply if isinstance(reply, list) else [reply])]
        if stream:
            for part in parts:
                if part.text:
                    yield LlmResponse(
                        content=types.Content(role="model", parts=[part.model_copy()]), partial=True
                    )
        texts = [part.text for part in parts if part.text is not None]
        whole = [types.Part(text="".join(texts))] if texts else []
        whole += [part for part in parts if part.text is None]
        yield LlmResponse(content=types.Content(role="model", parts=whole), finish_reason="STOP")


class Form(BaseModel):
    text: str


def llm(name, reads="", key=None, says=None, schema=None, blind=False, **more):
    """`reads` lists the state keys that the instruction names as {placeholders}; `blind` is include_contents='none'."""
    schema = Form if schema is True else schema
    says = says or [JSON if schema else SAY]
    more.setdefault("instruction", "Do your step. " + " ".join(f"{{{k}}}" for k in reads.split()))
    if blind:
        more["include_contents"] = "none"
    return LlmAgent(
        name=name, model=Scripted(speaker=name, replies=says), output_key=key, output_schema=schema, **more
    )


def worker(name, reads="", key=None, **more):
    """An agent that calls a tool and then speaks."""
    return llm(name, reads, key, says=[call("look_up"), SAY] * 5, tools=[look_up], **more)


def seq(name, *steps, **more):
    return SequentialAgent(name=name, sub_agents=list(steps), **more)


def par(name, *steps):
    return ParallelAgent(name=name, sub_agents=list(steps))


def loop(name, rounds, *steps, **more):
    return LoopAgent(name=name, sub_agents=list(steps), max_iterations=rounds, **more)


def look_up() -> dict:
    """Looks something up."""
    return {"found": 1}


def leave(tool_context: ToolContext) -> dict:
    """Ends the loop. Unlike ADK's exit_loop, and like most hand-written ones, the model is then asked again."""
    tool_context.actions.escalate = True
    return {}


def content(text):
    return types.Content(role="model", parts=[types.Part(text=text)])


def say(agent, ctx, text=None, **actions):
    return Event(
        author=agent.name,
        invocation_id=ctx.invocation_id,
        branch=ctx.branch,
        content=content(text) if text else None,
        actions=EventActions(**actions),
    )


def from_state(*keys):
    """An instruction that is a function, so that what it reads cannot be seen from outside."""
    return lambda ctx: "Do your step. " + " ".join(str(ctx.state.get(k, "")) for k in keys)


def nothing_added(callback_context):
    return None


def unchanged(callback_context, llm_response):
    return llm_response


class Teller(BaseAgent):
    """A custom agent with no model that says one thing."""

    async def _run_async_impl(self, ctx):
        yield say(self, ctx, mark(self.name))


class Quiet(BaseAgent):
    async def _run_async_impl(self, ctx):
        yield say(self, ctx)


class Stop(BaseAgent):
    """Escalates when a state key holds a given marker."""

    key: str
    when: str

    async def _run_async_impl(self, ctx):
        yield say(self, ctx, escalate=mark(self.when) in str(ctx.session.state.get(self.key)))


SAMPLES = "google/adk-samples:python/agents/"
CONTRIB = "google/adk-python:contributing/samples/"
RECIPES = "google/adk-recipes:python/agents/"
DOCS = "google/adk-docs:examples/python/snippets/agents/"

# ---------------------------------------------------------------- sequences and parallels


@case(
    "check_revise",
    "reviser",
    "end_mark",
    SAMPLES + "llm-auditor/llm_auditor/agent.py",
    "Seq(checker, reviser); after_model_callback cuts an end mark",
    "judged",
    "the revised answer is the product",
)
def _():
    def cut(callback_context, llm_response):
        for part in llm_response.content.parts:
            part.text = part.text.split(mark("end_mark"))[0]
        return llm_response

    return seq(
        "root",
        worker("checker", after_model_callback=unchanged),
        llm("reviser", says=[[SAY, mark("end_mark")]], after_model_callback=cut),
    )


@case(
    "plan_fan_sum",
    "summary",
    "skipped",
    CONTRIB + "patterns/workflow_triage/agent.py",
    "LLM -> Seq(Par(a, b skipped by callback), summary)",
    "judged",
    "the summary restates the workers",
)
def _():
    workers = par(
        "workers",
        llm("a", key="a_out", before_agent_callback=nothing_added),
        llm("b", key="b_out", before_agent_callback=lambda callback_context: content(mark("skipped"))),
    )
    run = seq("run", workers, llm("summary", instruction=from_state("a_out"), blind=True))
    return llm("root", says=[call("look_up"), transfer("run")], tools=[look_up], sub_agents=[run])


@case(
    "form_confirm",
    "confirm",
    "intake",
    CONTRIB + "patterns/json_passing_agent/agent.py",
    "Seq(intake[schema, tools], confirm{order})",
    "stated",
    "the second agent confirms with the user",
)
def _():
    intake = llm("intake", key="order", schema=True, tools=[look_up], says=[call("look_up"), JSON])
    return seq("root", intake, worker("confirm", "order"))


@case(
    "write_review_fix",
    "fixer",
    "writer",
    CONTRIB + "legacy_workflows/workflow_agent_seq/agent.py",
    "Seq(writer, reviewer{code}, fixer{code,notes})",
    "judged",
    "the last version replaces the first",
)
def _():
    return seq(
        "root",
        llm("writer", key="code"),
        llm("reviewer", "code", "notes"),
        llm("fixer", "code notes", "fixed"),
    )


@case(
    "scout_plan_assemble",
    "assembler",
    "s1 s2 s3 planner.1 planner.2 auditor.1",
    PUBLIC,
    "Seq(Par(3), Loop(planner, auditor), reviewer, flyer, assembler{all})",
    "stated",
    "the last assembles all keys",
)
def _():
    auditor = llm("auditor", "ranking?", "audit", [SAY, call("leave"), SAY], blind=True, tools=[leave])
    return seq(
        "root",
        par("scouts", *(worker(f"s{i}", key=f"c{i}") for i in (1, 2, 3))),
        loop("rounds", 3, worker("planner", "request?", "notes"), auditor),
        llm("reviewer", "ranking? c1? c2? c3?", "reviewed"),
        llm("flyer", "ranking?", "flyer"),
        llm("assembler", "reviewed? flyer?", blind=True),
        before_agent_callback=nothing_added,
    )


@case("fan_merge", "lead", "r1 r2 r3", PUBLIC, "Seq(Par(3), lead{all})", "judged", "one combined report")
def _():
    return seq("root", par("team", *(llm(f"r{i}", key=f"k{i}") for i in (1, 2, 3))), llm("lead", "k1 k2 k3"))


@case(
    "load_analyse_advise",
    "adviser",
    "loader",
    PUBLIC,
    "Seq(loader, analyst{raw}, adviser{report})",
    "judged",
    "raw numbers feed the advice",
)
def _():
    return seq(
        "root",
        worker("loader", key="raw"),
        llm("analyst", "raw", "report"),
        llm("adviser", "report", "advice"),
    )


@case(
    "evidence_cause_options",
    "evidence cause options",
    "",
    PUBLIC,
    "Seq(evidence, cause{e}, options{e,c}); the app returns all three",
    "stated",
    "the driver returns all three keys and fails if one is missing",
)
def _():
    return seq("root", worker("evidence", key="e"), llm("cause", "e", "c"), llm("options", "e c", "o"))


@case(
    "debate_comment",
    "commentator",
    "g1 g2 g3",
    PUBLIC,
    "LLM -> Seq(Par(3), Seq(propose, object, decide), commentator)",
    "judged",
    "the debate is called both visible and internal, so it is EITHER; only the root file was read",
)
def _():
    run = seq(
        "run",
        par("gather", *(worker(f"g{i}") for i in (1, 2, 3))),
        seq("debate", llm("propose"), llm("object"), llm("decide", key="call")),
        llm("commentator"),
    )
    return llm("root", says=[transfer("run")], tools=[look_up], sub_agents=[run])


@case(
    "four_sections",
    "route fixes impact note",
    "",
    PUBLIC,
    "LLM -> Seq(4 agents, no keys), each writes one section of a brief",
    "judged",
    "the last writes only a family note; the brief is all four",
)
def _():
    run = seq("run", *(worker(n) for n in ("route", "fixes", "impact", "note")))
    return llm("root", says=[transfer("run")], tools=[look_up], sub_agents=[run])


@case(
    "assess_design_wrap",
    "designer wrap_up",
    "search",
    PUBLIC,
    "LLM -> Seq(assessor+AgentTool, designer, wrap_up), no keys",
    "judged",
    "colours, materials and timeline are only in the designer's reply; the last gives budget and next steps",
)
def _():
    assessor = llm("assessor", says=[call("search", request="x"), SAY], tools=[AgentTool(llm("search"))])
    run = seq("run", assessor, worker("designer"), worker("wrap_up"))
    return llm("root", says=[transfer("run")], sub_agents=[llm("info"), worker("editor"), run])


@case(
    "greet_then_report",
    "root report",
    "",
    PUBLIC,
    "LLM -> Seq(analyst, adviser, report), no keys",
    "judged",
    "the report restates the two before it",
)
def _():
    run = seq("run", worker("analyst"), llm("adviser"), llm("report"))
    return llm("root", says=[[SAY, transfer("run")]], sub_agents=[run])


@case(
    "three_forms",
    "first second third",
    "",
    "Shubhamsaboo/awesome-llm-apps:advanced_ai_agents/multi_agent_apps/ai_financial_coach_agent/ai_financial_coach_agent.py",
    "Seq(3 x [schema, key]), no placeholders; the app shows each",
    "stated",
    "the UI renders each of the three keys",
)
def _():
    return seq("root", *(llm(n, key=f"{n}_out", schema=True) for n in ("first", "second", "third")))


@case(
    "forms_then_render",
    "report",
    "intake research lens1 lens2 verdict",
    PUBLIC,
    "Seq(5 agents, custom renderer)",
    "stated",
    "the renderer makes the final text from state",
)
def _():
    return seq(
        "root",
        llm("intake", key="brief", schema=True),
        worker("research", "brief", "market", blind=True),
        *(llm(n, "brief market", n, schema=True, blind=True) for n in ("lens1", "lens2")),
        llm("verdict", "brief market lens1 lens2", "verdict", schema=True, blind=True),
        Teller(name="report"),
    )


@case(
    "three_gates",
    "process",
    "",
    RECIPES + "customer-support-agent-production/customer_support_mas/agents/refund/agent.py",
    "Seq(validate, check, process), tools, no keys",
    "judged",
    "the last reports the outcome",
)
def _():
    return seq("root", worker("validate"), worker("check"), worker("process"))


@case("five_at_once", "c1 c2 c3 c4 c5", "", PUBLIC, "Par(5 with keys)", "judged", "five deliverables")
def _():
    return par("root", *(worker(f"c{i}", key=f"k{i}") for i in range(1, 6)))


@case(
    "made_at_run_time",
    "total",
    "",
    PUBLIC,
    "Seq(custom that builds a Par of custom workers, custom total)",
    "judged",
    "the total is the answer",
)
def _():
    class Planner(BaseAgent):
        async def _run_async_impl(self, ctx):
            yield say(self, ctx, mark("planner"), state_delta={"run": 1})
            async for event in par("block", Teller(name="w0"), Teller(name="w1")).run_async(ctx):
                yield event

    class Total(BaseAgent):
        async def _run_async_impl(self, ctx):
            yield say(self, ctx, mark("total"), escalate=True)

    return seq("root", Planner(name="planner"), Total(name="total"))


@case(
    "guard_refuses",
    "refusal",
    "guard",
    PUBLIC,
    "Seq(guard[schema], refusal, Loop(5)); the request is refused",
    "stated",
    "the refusal 'is the FINAL response'; ADK runs the loop anyway, whose prompts were not read, so it is EITHER",
)
def _():
    return seq(
        "root",
        llm("guard", schema=True),
        llm("refusal", input_schema=Form),
        loop("rounds", 2, *(llm(f"step{i}") for i in range(1, 6))),
    )


@case(
    "batches_then_summary",
    "summary",
    "planner batch.1 batch.2",
    CONTRIB + "adk_team/adk_documentation/adk_release_analyzer/agent.py",
    "LLM -> Seq(planner, Loop(batch+exit_loop), summary)",
    "judged",
    "the summary reports on the batches",
)
def _():
    batch = llm(
        "batch",
        key="batch",
        says=[SAY, SAY, call("exit_loop")],
        blind=True,
        tools=[exit_loop],
        instruction=from_state("plan"),
    )
    run = seq(
        "run",
        worker("planner", key="plan"),
        loop("batches", 50, batch),
        worker("summary", key="summary", blind=True, instruction=from_state("plan")),
    )
    return llm("root", says=[transfer("run")], tools=[look_up], sub_agents=[run])


@case(
    "duel_then_report",
    "report",
    "pro.1 pro.2 con.1 con.2 judge.1",
    PUBLIC,
    "LLM -> Seq(Loop(pro, check, con, check, judge, custom stop), report + after_agent_callback footer)",
    "judged",
    "unchecked drafts and the judge's label are backstage; the checked turns are EITHER",
)
def _():
    rounds = loop(
        "rounds",
        5,
        llm("pro", "con_ok?", "pro", blind=True),
        llm("pro_check", "pro", "pro_ok", blind=True),
        llm("con", "pro_ok", "con", blind=True),
        llm("con_check", "con", "con_ok", blind=True),
        llm("judge", "pro_ok con_ok", "judged", blind=True, tools=[look_up]),
        Stop(name="stop", key="judged", when="judge.2"),
    )
    run = seq(
        "run",
        rounds,
        llm(
            "report",
            "pro_ok con_ok",
            "report",
            blind=True,
            after_agent_callback=lambda callback_context: content(mark("footer")),
        ),
    )
    return llm(
        "root",
        says=[call("look_up"), transfer("run")],
        tools=[look_up, AgentTool(llm("scout"))],
        sub_agents=[run],
    )


@case(
    "research_cite",
    "linked",
    "composer grader.1 grader.2",
    RECIPES + "deep-search/app/agent.py",
    "LLM -> Seq(outline, research, Loop(grader, custom stop, more), composer + after_agent_callback rewrite)",
    "stated",
    "the callback replaces the composer's raw citation tags with links",
)
def research_cite(planning=False):
    rounds = loop(
        "rounds",
        5,
        llm("grader", key="grade", schema=True),
        Stop(name="stop", key="grade", when="grader.2"),
        worker("more", key="findings", after_agent_callback=nothing_added),
    )

    def link(callback_context):
        callback_context.state["linked"] = mark("linked")
        return types.Content(parts=[types.Part(text=mark("linked"))])

    run = seq(
        "run",
        llm("outline", key="outline"),
        worker("research", key="findings", after_agent_callback=nothing_added),
        rounds,
        llm("composer", "plan? findings outline", "raw", blind=True, after_agent_callback=link),
    )
    says = [call("planner", request="x"), SAY] if planning else [transfer("run")]
    return llm("root", key="plan", says=says, tools=[AgentTool(llm("planner", "plan?"))], sub_agents=[run])


path("research_cite__planning", "root", "", "stated", "the root presents the plan", planning=True)(
    research_cite
)

# ---------------------------------------------------------------- loops


@case(
    "write_critique_stop",
    "writer.2",
    "writer.1 critic.1 critic.2",
    DOCS + "workflow-agents/loop_agent_doc_improv_agent.py@029a914",
    "Loop(writer, critic, custom stop)",
    "judged",
    "the last draft",
)
def _():
    return loop(
        "root",
        5,
        llm("writer", key="doc"),
        llm("critic", key="notes"),
        Stop(name="stop", key="notes", when="critic.2"),
    )


@case(
    "draft_critic_refiner",
    "refiner.1",
    "drafter critic.1 critic.2",
    PUBLIC,
    "Seq(drafter>doc, Loop(critic, refiner>doc + own exit tool))",
    "stated",
    "the driver prints the last document",
)
def draft_critic_refiner(says=(SAY, call("leave"), NOTHING)):
    return seq(
        "root",
        llm("drafter", key="doc", blind=True),
        loop(
            "rounds",
            5,
            llm("critic", "doc", "notes", blind=True),
            llm("refiner", "doc notes", "doc", list(says), blind=True, tools=[leave]),
        ),
    )


path(
    "draft_critic_refiner__good_at_once",
    "drafter",
    "critic",
    "stated",
    "the draft stands",
    says=(call("leave"), NOTHING),
)(draft_critic_refiner)
path(
    "draft_critic_refiner__signs_off",
    "refiner.1",
    "drafter critic.1 critic.2",
    "stated",
    "asked again after its exit call, the refiner says a closing line, against its instruction",
    says=(SAY, call("leave"), SAY),
)(draft_critic_refiner)


@case(
    "draft_reviewer_refiner",
    "refiner.1",
    "drafter reviewer.1",
    PUBLIC,
    "Seq(drafter>post, Loop(reviewer + own exit tool, refiner>post))",
    "judged",
    "the last post",
)
def draft_reviewer_refiner(says=(SAY, call("leave"), SAY)):
    return seq(
        "root",
        llm("drafter", key="post"),
        loop(
            "rounds",
            5,
            llm("reviewer", "post", "notes", list(says), tools=[look_up, leave]),
            llm("refiner", "post notes", "post"),
        ),
    )


path(
    "draft_reviewer_refiner__good_at_once",
    "drafter",
    "",
    "judged",
    "the draft stands",
    says=(call("leave"), SAY),
)(draft_reviewer_refiner)


@case(
    "reply_until_approved",
    "drafter.2",
    "drafter.1 reviewer.1 reviewer.2",
    PUBLIC,
    "LLM -> Loop(drafter, reviewer + exit_loop), no keys",
    "stated",
    "the drafter writes the customer-facing reply",
)
def _():
    rounds = loop(
        "rounds", 3, llm("drafter"), llm("reviewer", says=[SAY, [SAY, call("exit_loop")]], tools=[exit_loop])
    )
    return llm("root", says=[transfer("rounds")], sub_agents=[rounds])


@case(
    "plan_critic_refiner_judge",
    "refiner.2",
    "planner critic.1 critic.2 judge.1",
    PUBLIC,
    "Seq(planner>plan, Loop(critic, refiner>plan, judge + own exit tool))",
    "judged",
    "the last plan, which the judge repeats",
)
def _():
    judge = llm("judge", "plan notes", "verdict", [SAY, call("leave"), mark("refiner.2")], tools=[leave])
    return seq(
        "root",
        llm("planner", key="plan"),
        loop("rounds", None, llm("critic", "plan", "notes"), llm("refiner", "notes plan", "plan"), judge),
    )


@case(
    "analyse_until_good",
    "analyst.2",
    "evaluator.1",
    PUBLIC,
    "Loop(analyst, evaluator + own exit tool)",
    "stated",
    "the analyst is told to inform the user",
)
def _():
    return loop(
        "root",
        5,
        worker("analyst", key="analysis"),
        llm("evaluator", says=[SAY, call("leave"), NOTHING], tools=[leave]),
    )


@case(
    "shorten_alone",
    "shortener.3",
    "",
    PUBLIC,
    "Loop(one agent that speaks and calls exit_loop in one reply)",
    "stated",
    "the last version is the result",
)
def _():
    return loop(
        "root", 5, llm("shortener", "best?", "best", [SAY, SAY, [SAY, call("exit_loop")]], tools=[exit_loop])
    )


@case(
    "build_polish_render_score",
    "polisher.2",
    "builder.1",
    PUBLIC,
    "Loop(builder, polisher, renderer, scorer), no keys (bounded to 2 rounds here)",
    "judged",
    "the polished code is what is scored",
)
def _():
    return loop("root", 2, llm("builder"), llm("polisher"), worker("renderer"), worker("scorer"))


@case(
    "team_cycle",
    "planner.2 reviewer.2",
    "",
    PUBLIC,
    "Loop(planner, specifier, coder, designer, tester, reviewer), no keys (2 rounds here)",
    "stated",
    "the driver prints every agent; only the last plan and the last sign-off are required here",
)
def _():
    return loop(
        "root",
        2,
        llm("planner"),
        llm("specifier"),
        *(worker(n) for n in ("coder", "designer", "tester", "reviewer")),
    )


@case(
    "plan_then_write_twice",
    "writer.2",
    "",
    PUBLIC,
    "Seq(planner, Loop(writer) x 2)",
    "judged",
    "the refined content",
)
def _():
    return seq("root", llm("planner", key="plan"), loop("rounds", 2, llm("writer", key="content")))


@case(
    "query_run_fix",
    "fixer.1",
    "generator",
    PUBLIC,
    "Seq(custom, generator>q, Loop(custom runner says q and escalates, fixer>q))",
    "stated",
    "the runner's content is 'the final answer'",
)
def query_run_fix(good="fixer"):
    class Run(BaseAgent):
        async def _run_async_impl(self, ctx):
            yield say(self, ctx)
            if ctx.session.state["q"] == mark(good):
                yield say(self, ctx, ctx.session.state["q"], escalate=True)

    writes = {"key": "q", "instruction": from_state("q"), "after_model_callback": unchanged}
    return seq(
        "root",
        Quiet(name="load"),
        llm("generator", **writes),
        loop("rounds", 3, Run(name="runner"), llm("fixer", **writes)),
        before_agent_callback=nothing_added,
    )


path("query_run_fix__good_at_once", "generator", "", "stated", "the first query runs", good="generator")(
    query_run_fix
)


@case(
    "pick_try_announce",
    "controller.2",
    "picker.1 picker.2 executor.1 executor.2",
    PUBLIC,
    "Loop(picker, executor, custom controller that words the answer and escalates)",
    "stated",
    "the two models write machine formats that callbacks parse; the controller writes for the frontend",
)
def _():
    class Controller(BaseAgent):
        tries: int = 0

        async def _run_async_impl(self, ctx):
            self.tries += 1
            yield say(self, ctx, mark(f"controller.{self.tries}"))
            if self.tries == 2:
                yield say(self, ctx, escalate=True)

    parsed = {"instruction": from_state("question"), "after_model_callback": unchanged}
    return loop(
        "root",
        200,
        llm("picker", says=[JSON], **parsed),
        worker("executor", **parsed),
        Controller(name="controller"),
        before_agent_callback=nothing_added,
    )


@case(
    "grade_gate_rewrite",
    "rewriter.2",
    "drafter grader.1 grader.2",
    PUBLIC,
    "Seq(drafter>out, Loop(Seq(grader[schema], custom stop, rewriter>out))); the drafter is assumed from 'Stage 4'",
    "judged",
    "the last rewrite; ADK finishes the inner Seq even after the stop",
)
def _():
    body = seq(
        "body",
        llm("grader", key="grade", schema=True, instruction=from_state("out")),
        Stop(name="stop", key="grade", when="grader.2"),
        llm("rewriter", key="out", instruction=from_state("out")),
    )
    return seq("root", llm("drafter", key="out"), loop("rounds", 2, body))


@case(
    "loops_as_branches",
    "praise",
    "marker",
    PUBLIC,
    "Seq(marker[schema], custom, Loop x1(custom gate, praise), Seq(custom gate, Loop(tutor + tools))); a right answer",
    "stated",
    "the driver prints only the praise; the tutor speaks through a tool",
)
def _():
    tutor = llm("tutor", "marks", says=[call("leave"), NOTHING], tools=[look_up, leave])
    return seq(
        "root",
        llm("marker", key="marks", schema=True),
        Quiet(name="triage"),
        loop("if_right", 1, Stop(name="gate1", key="marks", when="never"), llm("praise", "marks")),
        seq("if_wrong", Stop(name="gate2", key="marks", when="marker"), loop("lesson", 3, tutor)),
    )


# ---------------------------------------------------------------- custom orchestrators


@case(
    "custom_story",
    "reviser.2",
    "writer critic.1 critic.2 tone",
    DOCS + "custom-agent/storyflow_agent.py",
    "custom(writer>story, Loop(critic, reviser>story), Seq(grammar, tone))",
    "judged",
    "the last story; the tone is one word that steers the code",
)
def _():
    class Flow(BaseAgent):
        async def _run_async_impl(self, ctx):
            writer, rounds, checks = self.sub_agents
            async for event in writer.run_async(ctx):
                yield event
            if not ctx.session.state.get("story"):
                return
            async for event in rounds.run_async(ctx):
                yield event
            async for event in checks.run_async(ctx):
                yield event
            if ctx.session.state.get("tone") == "bad":
                async for event in writer.run_async(ctx):
                    yield event

    return Flow(
        name="root",
        sub_agents=[
            llm("writer", key="story"),
            loop("rounds", 2, llm("critic", "story", "notes"), llm("reviser", "story notes", "story")),
            seq("checks", llm("grammar", "story", "grammar"), llm("tone", "story", "tone")),
        ],
    )


@case(
    "custom_classify_handle_reply",
    "responder",
    "classifier h1",
    PUBLIC,
    "custom(classifier>label, one of 3 handlers{label}>fix, responder{fix})",
    "stated",
    "the driver prints only the responder",
)
def _():
    class Flow(BaseAgent):
        async def _run_async_impl(self, ctx):
            classifier, *handlers, responder = self.sub_agents
            async for event in classifier.run_async(ctx):
                yield event
            handler = handlers[0] if ctx.session.state.get("label") else handlers[-1]
            async for event in handler.run_async(ctx):
                yield event
            async for event in responder.run_async(ctx):
                yield event

    return Flow(
        name="root",
        sub_agents=[
            llm("classifier", key="label", says=[JSON]),
            *(llm(f"h{i}", "label", "fix", [JSON]) for i in (1, 2, 3)),
            llm("responder", "fix", "reply"),
        ],
    )


@case(
    "custom_interview",
    "interviewer report mild",
    "",
    PUBLIC,
    "custom(interviewer>a; if done: report>b, then one of 2); the code reads a and b",
    "judged",
    "each step is for the patient",
)
def custom_interview(done=True):
    class Flow(BaseAgent):
        async def _run_async_impl(self, ctx):
            interviewer, report, mild, severe = self.sub_agents
            async for event in interviewer.run_async(ctx):
                yield event
            if not (done and ctx.session.state.get("a")):
                return
            async for event in report.run_async(ctx):
                yield event
            async for event in (mild if ctx.session.state.get("b") else severe).run_async(ctx):
                yield event

    return Flow(
        name="root",
        sub_agents=[
            llm("interviewer", key="a", tools=[look_up]),
            llm("report", key="b"),
            llm("mild", key="c"),
            llm("severe", key="d"),
        ],
    )


path(
    "custom_interview__asking",
    "interviewer",
    "",
    "stated",
    "it questions the user over several turns",
    done=False,
)(custom_interview)


@case(
    "custom_nudge",
    "planner.2",
    "nudge",
    PUBLIC,
    "custom(planner run 3 times, with a prompt to it yielded as author='system')",
    "stated",
    "the nudge is addressed to the planner",
)
def _():
    class Flow(BaseAgent):
        async def _run_async_impl(self, ctx):
            for _stage in range(2):
                async for event in self.sub_agents[0].run_async(ctx):
                    yield event
            yield Event(
                author="system",
                invocation_id=ctx.invocation_id,
                content=types.Content(parts=[types.Part(text=mark("nudge"))]),
            )
            async for event in self.sub_agents[0].run_async(ctx):
                yield event

    return Flow(name="root", sub_agents=[llm("planner", tools=[look_up])])


@case(
    "custom_gate",
    "policy",
    "",
    PUBLIC,
    "Seq(intake, custom gate(Par(3), then an agent that is not in sub_agents))",
    "judged",
    "only the root file was read",
)
def custom_gate(passed=True):
    policy = llm("policy")

    class Gate(BaseAgent):
        async def _run_async_impl(self, ctx):
            yield say(self, ctx, mark("gate"))
            if not passed:
                return
            async for event in self.sub_agents[0].run_async(ctx):
                yield event
            async for event in policy.run_async(ctx):
                yield event

    return seq(
        "root",
        llm("intake", key="profile"),
        Gate(name="gate", sub_agents=[par("team", *(llm(f"t{i}") for i in (1, 2, 3)))]),
    )


path("custom_gate__refused", "gate", "", "stated", "the gate asks the user to fix the data", passed=False)(
    custom_gate
)


@case(
    "custom_dispatch",
    "d2",
    "",
    PUBLIC,
    "custom(one of 4 custom agents), no model",
    "stated",
    "the chosen one answers",
)
def _():
    class Flow(BaseAgent):
        async def _run_async_impl(self, ctx):
            async for event in self.sub_agents[1].run_async(ctx):
                yield event

    return Flow(name="root", sub_agents=[Teller(name=f"d{i}") for i in range(1, 5)])


@case(
    "custom_fields",
    "expert",
    "classifier",
    PUBLIC,
    "custom(classifier>intent, expert), held in fields with sub_agents=[]",
    "judged",
    "the classifier's JSON is parsed by the code; only the root file was read",
)
def _():
    class Flow(BaseAgent):
        classifier: LlmAgent
        expert: LlmAgent

        async def _run_async_impl(self, ctx):
            async for event in self.classifier.run_async(ctx):
                yield event
            if json.loads(ctx.session.state["intent"])["text"]:
                async for event in self.expert.run_async(ctx):
                    yield event

    return Flow(name="root", classifier=llm("classifier", key="intent", says=[JSON]), expert=llm("expert"))


@case(
    "custom_long_flow",
    "sender",
    "classifier fetch extract",
    PUBLIC,
    "custom(classifier, reply, 2 agents made at run time, one of 2 Seqs, Seq(sender))",
    "stated",
    "the two are called internal, and the sender's is 'the final response'; only the root file was read",
)
def _():
    class Flow(BaseAgent):
        async def _run_async_impl(self, ctx):
            classifier, reply, branch_a, branch_b, send = self.sub_agents
            async for event in classifier.run_async(ctx):
                yield event
            branch = branch_a if ctx.session.state.get("kind") else branch_b
            for step in (reply, worker("fetch"), worker("extract"), branch, send):
                async for event in step.run_async(ctx):
                    yield event

    return Flow(
        name="root",
        sub_agents=[
            llm("classifier", key="kind"),
            llm("reply", key="reply"),
            seq("branch_a", worker("a")),
            seq("branch_b", worker("b")),
            seq("send", worker("sender")),
        ],
    )


@case(
    "custom_swallows",
    "root",
    "inner",
    PUBLIC,
    "custom that runs a throw-away agent, keeps its events, and says its own result",
    "stated",
    "the inner events are not yielded",
)
def _():
    class Flow(BaseAgent):
        async def _run_async_impl(self, ctx):
            async for _event in llm("inner", schema=True).run_async(ctx):
                pass
            yield say(self, ctx, mark("root"))

    return Flow(name="root")


# ---------------------------------------------------------------- graphs


def step(name, **event):
    """A function node that returns one event."""

    def function(node_input: Any = None):
        return Event(**event)

    function.__name__ = function.__qualname__ = name
    return node(function, name=name)


def plain(name, **event):
    return step(name, output=mark(name), **event)


def spoken(name):
    return step(name, output=mark(name), content=content(mark(name)))


@case(
    "graph_screen_route",
    "faq",
    "clean screen classifier router",
    PUBLIC,
    "fn > fn route > classifier[schema] > fn route > {agent, agent, fn}",
    "stated",
    "the branch answers",
)
def graph_screen_route(to="faq"):
    screen, router, classifier = (
        plain("screen", route="ok"),
        plain("router", route=to),
        llm("classifier", key="label", schema=True),
    )
    return Workflow(
        name="root",
        edges=[
            ("START", plain("clean"), screen),
            (screen, {"ok": classifier, "bad": spoken("alert")}),
            (classifier, router),
            (router, {"faq": llm("faq"), "dates": worker("dates"), "other": spoken("decline")}),
        ],
    )


path(
    "graph_screen_route__declined",
    "decline",
    "clean screen classifier router",
    "stated",
    "a polite refusal",
    to="other",
)(graph_screen_route)


@case(
    "graph_join_route",
    "hot",
    "f1 f2 f3",
    PUBLIC,
    "3 fns > join > fn route > one of 3 agents[schema]",
    "judged",
    "the strategy",
)
def _():
    join, router = JoinNode(name="join"), step("router", output={"a": 1}, route="hot")
    return Workflow(
        name="root",
        edges=[
            *(("START", step(f"f{i}", output={"v": mark(f"f{i}")}), join) for i in (1, 2, 3)),
            (join, router),
            (router, {n: llm(n, schema=True, mode="single_turn") for n in ("hot", "mild", "cold")}),
        ],
    )


@case(
    "graph_translate",
    "assemble",
    "parser terms translator reviewer ask",
    PUBLIC,
    "agents[schema] and fns in a chain > fn route with a side cycle > fn > fn with content",
    "stated",
    "the last node has content",
)
def _():
    ask, skip, done, assemble = plain("ask", route="skip"), plain("skip"), plain("done"), spoken("assemble")
    find, save = plain("find"), plain("save", route="again")
    return Workflow(
        name="root",
        edges=[
            (
                "START",
                llm("parser", key="parsed", schema=True),
                plain("terms"),
                plain("prep1"),
                llm("translator", key="text", schema=True),
                plain("prep2"),
                llm("reviewer", key="review", schema=True),
                ask,
            ),
            (ask, {"skip": skip, "done": done, "find": find, "given": save}),
            (skip, assemble),
            (done, assemble),
            (find, save),
            (save, {"again": ask}),
        ],
    )


@case(
    "graph_review_or_chat",
    "brief",
    "load side1 side2",
    PUBLIC,
    "fn route > {fn > agent[schema] > fn > agent[schema] > fn output, agent}",
    "stated",
    "the dashboard renders the last output",
)
def graph_review_or_chat(to="review"):
    router, load = plain("router", route=to), plain("load")
    return Workflow(
        name="root",
        edges=[
            ("START", router),
            (router, {"review": load, "chat": worker("adviser")}),
            (
                load,
                llm("side1", key="k1", schema=True),
                plain("combine"),
                llm("side2", key="k2", schema=True),
                plain("brief"),
            ),
        ],
    )


path("graph_review_or_chat__chat", "adviser", "router", "stated", "the adviser answers", to="chat")(
    graph_review_or_chat
)


@case(
    "graph_approve",
    "approve",
    "parse screen check",
    PUBLIC,
    "fn > fn route > agent[schema] > fn route > {fn asks > fn, fn with content}",
    "stated",
    "the last node has content",
)
def graph_approve(to="auto"):
    def ask():
        yield RequestInput(message=mark("ask"))

    def approve():
        yield Event(content=content(mark("approve")))
        yield Event(output={"status": "ok"}, state={"decision": "ok"})

    screen, risk, check = plain("screen", route="clean"), llm("risk", schema=True), plain("check", route=to)
    return Workflow(
        name="root",
        edges=[
            ("START", plain("parse"), screen),
            (screen, {"bypass": check, "clean": risk}),
            (risk, check),
            (check, {"manual": ask, "auto": approve}),
            (ask, spoken("record")),
        ],
    )


path("graph_approve__asks", "ask", "parse screen check", "stated", "a question for a person", to="manual")(
    graph_approve
)


@case(
    "graph_cycle",
    "writer.2",
    "writer.1 grader.1 grader.2",
    CONTRIB + "workflows/loop/agent.py",
    "fn > writer > grader[schema] > fn route back, with no exit node",
    "judged",
    "the accepted headline",
)
def _():
    def router(node_input: Form):
        return Event(route="good" if node_input.text == mark("grader.2") else "again")

    writer = llm("writer", "topic grade?")
    return Workflow(
        name="root",
        edges=[
            (
                "START",
                step("begin", state={"topic": "x"}),
                writer,
                llm("grader", key="grade", schema=True),
                router,
            ),
            (router, {"again": writer}),
        ],
    )


@case(
    "graph_ask_review",
    "drafter",
    "",
    CONTRIB + "workflows/request_input/agent.py",
    "fn > drafter > fn asks, quoting the draft > fn route",
    "stated",
    "the question quotes the draft",
)
def _():
    def ask(draft: str):
        yield RequestInput(message=f"Is this right? {draft}")

    drafter, router = llm("drafter", "topic notes?", "draft"), step("router", route="yes")
    return Workflow(
        name="root",
        edges=[
            ("START", step("begin", state={"topic": "x"}), drafter, ask, router),
            (
                router,
                {
                    "again": drafter,
                    "yes": step("send", message=mark("send")),
                    "no": step("drop", message=mark("drop")),
                },
            ),
        ],
    )


@case(
    "graph_dynamic",
    "writer.2",
    "writer.1 grader.1 grader.2",
    CONTRIB + "workflows/dynamic_nodes/agent.py",
    "fn that loops over run_node(writer), run_node(grader) and yields the last draft",
    "stated",
    "it yields the accepted draft",
)
def _():
    writer, grader = llm("writer", "topic grade?"), llm("grader", key="grade", schema=True)

    @node(rerun_on_resume=True)
    async def drive(ctx: Context, node_input: str):
        yield Event(state={"topic": node_input})
        while True:
            draft = await ctx.run_node(writer)
            if Form.model_validate(await ctx.run_node(grader, node_input=draft)).text == mark("grader.2"):
                yield draft
                break

    return Workflow(name="root", edges=[("START", drive)])


@case(
    "graph_task_check",
    "check adviser",
    "",
    CONTRIB + "workflows/agent_in_workflow/agent.py",
    "task agent > fn with Event(message=) and a route back > agent (its tool's confirmation is left out)",
    "stated",
    "the function's message greets the user by name",
)
def graph_task_check(known=True):
    def check(node_input: Form):
        yield Event(message=mark("check"), route=None if known else "again")

    intake = llm("intake", schema=True, mode="task", says=[call("finish_task", text="x"), SAY])
    return Workflow(
        name="root",
        edges=[("START", intake, check), (check, {"again": intake, DEFAULT_ROUTE: worker("adviser")})],
    )


path(
    "graph_task_check__unknown",
    "check intake",
    "",
    "stated",
    "the message says that no record matched",
    known=False,
)(graph_task_check)


@case(
    "graph_map",
    "gather",
    "lister",
    CONTRIB + "workflows/parallel_worker/agent.py",
    "fn > agent[list] > fn map > agent map > fn with Event(message=)",
    "stated",
    "the last node has the message",
)
def _():
    @node(parallel_worker=True)
    def shout(node_input: str):
        yield node_input

    return Workflow(
        name="root",
        edges=[
            (
                "START",
                step("begin", state={"topic": "x"}),
                llm("lister", "topic", schema=list[str], says=['["$", "b", "c"]']),
                shout,
                llm("explainer", "topic", schema=True, parallel_worker=True),
                step("gather", message=mark("gather")),
            )
        ],
    )


# ---------------------------------------------------------------- coordinators


@case(
    "coordinator_tools",
    "root",
    "e1",
    SAMPLES + "financial-advisor/financial_advisor/agent.py",
    "LLM with 4 AgentTools that have keys",
    "judged",
    "the coordinator presents each result, in detail only on request",
)
def _():
    return llm(
        "root",
        key="out",
        says=[call("e1", request="x"), SAY],
        tools=[AgentTool(llm(f"e{i}", key=f"k{i}")) for i in range(1, 5)],
    )


@case(
    "coordinator_relay",
    "fetcher researcher analyst",
    "extractor",
    SAMPLES + "fomc-research/fomc_research/agent.py",
    "LLM -> fetcher (+AgentTool) -> researcher -> analyst, by transfer",
    "stated",
    "each is told to tell the user what it is doing",
)
def _():
    fetcher = llm(
        "fetcher",
        says=[[SAY, call("extractor", request="x")], transfer("researcher")],
        tools=[AgentTool(llm("extractor"))],
    )
    researcher = llm(
        "researcher",
        says=[[SAY, call("look_up")], transfer("analyst")],
        tools=[look_up],
        sub_agents=[llm("summariser")],
    )
    return llm(
        "root", says=[transfer("fetcher")], tools=[look_up], sub_agents=[fetcher, researcher, llm("analyst")]
    )


@case(
    "coordinator_passes_on",
    "e1",
    "",
    PUBLIC,
    "LLM with AgentTools(skip_summarization=True)",
    "stated",
    "the expert's reply is the answer",
)
def _():
    experts = [AgentTool(llm(f"e{i}"), skip_summarization=True) for i in (1, 2, 3)]
    return llm("root", says=[call("e1", request="x")], tools=[*experts, FunctionTool(look_up)])

// Front of house: the turns of a conversation.

import { artifactCard } from "./artifacts.js";
import { cueLine } from "./cues.js";
import { byId, h, keepingEnd, sync } from "./dom.js";
import { inputCard } from "./inputs.js";
import { markdown } from "./markdown.js";
import { isSpeaker } from "./pipeline.js";
import { count, dot, duration, inBrief, json } from "./widgets.js";

const CUT_SHORT = {
  length: "The reply reached its length limit.",
  content_filter: "A filter cut the reply short.",
};

/** With `everything`, what the user was not sent is set among what they were. */
export function drawChat(element, { pipeline, conversation, everything, welcome }) {
  const turns = conversation.turns.list.map((turn) => ({
    key: turn.id,
    draw: () => h("article.turn"),
    update: (article) => sync(article, turnRows(turn, pipeline, conversation, everything)),
  }));
  const loading = !conversation.trouble && {
    key: "loading",
    draw: () => h("p.empty", "Loading the conversation…"),
  };
  element.setAttribute("aria-busy", conversation.busy);
  if (turns.length) keepingEnd(element, () => sync(element, turns));
  else sync(element, [conversation.id ? loading : { key: "welcome", draw: welcome }]);
}

function turnRows(turn, pipeline, conversation, everything) {
  const latest = turn === conversation.turns.last;
  const steps = [...turn.steps.values()].filter((step) =>
    isSpeaker(pipeline.node(step.path)?.kind ?? "agent"),
  );
  const items = [...turn.items.values()].map((item) => ({
    key: item.key,
    position: item.position,
    version: `${item.version} ${item.type === "tool" ? turn.status : item.type === "input" && turn.open}`,
    draw: () => CARDS[item.type](item, turn, conversation),
  }));
  const unseen = everything ? unseenRows(conversation.trace.tasks.get(turn.id)) : [];
  return [
    turn.message && { key: "asked", draw: () => h("p.asked", turn.message.content) },
    steps.length > 0 && {
      key: "steps",
      version: steps.map((step) => step.status + step.note.length).join(),
      draw: () => stepList(steps),
    },
    ...[...items, ...unseen].sort((a, b) => a.position - b.position),
    { key: "ending", version: `${turn.status} ${latest}`, draw: () => ending(turn, latest, conversation) },
  ];
}

function unseenRows(task) {
  return [...(task?.visits ?? [])].flatMap(([number, visit]) => {
    const cues = [...visit.cues.values()].filter((cue) => !cue.shown && cue.kind !== "chose");
    if (!cues.length) return [];
    const title = `${visit.name} · not sent to the user`;
    return {
      key: `unseen ${number}`,
      position: cues[0].position,
      version: cues.map((cue) => cue.version).join(),
      draw: () =>
        h(
          "aside.unseen",
          h("p.speaker", title),
          cues.map((cue) => cueLine(cue)),
        ),
    };
  });
}

function stepList(steps) {
  const line = ({ status, label, note }) => h("li", dot(status), h("b", label), note && h("span.note", note));
  return h("ol.steps", { "aria-label": "Steps" }, steps.map(line));
}

const CARDS = {
  message: ({ text, speaker, finish, metadata }) =>
    h(
      metadata.isUserFacing === false ? "div.message.marked" : "div.message",
      metadata.isUserFacing === false &&
        h("p.speaker", `${speaker ?? metadata.node} · sent, marked as internal`),
      markdown(text),
      finish in CUT_SHORT && h("p.muted", CUT_SHORT[finish]),
    ),
  thought: ({ text, label }) =>
    h("details.thought", h("summary", label ? `Thinking · ${label}` : "Thinking"), markdown(text)),
  tool: toolCard,
  input: inputCard,
  artifact: artifactCard,
};

function toolCard({ name, speaker, args, progress, outcome }, turn) {
  const unfinished = turn.open || !progress ? turn.status : "completed"; // A function's progress has no result.
  const status = outcome ? (outcome.success ? "completed" : "failed") : unfinished;
  const meter = progress &&
    status === "working" && [
      h("progress", { value: progress.progress, "aria-label": "Progress" }),
      h("span.muted", progress.message),
    ];
  return h(
    "details.card.tool",
    h("summary", dot(status), h("code", name ?? speaker), meter || h("span.muted", inBrief(args))),
    args && [h("p.speaker", "Arguments"), json(args)],
    outcome && [h("p.speaker", outcome.success ? "Result" : "Error"), json(outcome.error ?? outcome.result)],
  );
}

function ending(turn, latest, conversation) {
  if (turn.status === "working")
    return h("p.working", { role: "img", "aria-label": "Working" }, h("i"), h("i"), h("i"));
  if (turn.open) return h("p.ending", "Waiting for your answer");
  const { message, metadata = {} } = turn.outcome;
  const asked = conversation.turns.list.findLast((each) => each.message)?.message; // A retry has none of its own.
  const action = (label, act) => {
    const onclick = () => {
      byId("message").focus(); // This button is about to go.
      act();
    };
    return latest && h("button.quiet", { onclick }, label);
  };
  const again = asked && action("Regenerate", () => conversation.regenerate(asked));
  if (turn.status === "canceled") return h("p.ending", "Stopped", again);
  if (turn.status === "completed") {
    return h("p.ending", `${duration(metadata.duration)} · ${count(metadata.tokensUsed, "token")}`, again);
  }
  return h(
    "div.card.failure",
    h("p", message),
    h(
      "p.ending",
      h("code", `${metadata.code} · ${metadata.errorId}`),
      action("Retry", () => conversation.retry(turn)),
      again,
    ),
  );
}

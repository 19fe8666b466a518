// Backstage: what each node said and did, and how much of it the user got.

import { h, keepingEnd, sync } from "./dom.js";
import { isSpeaker } from "./pipeline.js";
import { clipped, count, dot, duration, inBrief, json, plain } from "./widgets.js";

const EMPTY = "Send a message. All that each node says and does appears here, hidden or not.";
const CLOSED = "What hidden nodes say stays on the server. Only an operator can read it here.";

export function drawCues(element, { conversation }) {
  const tasks = [...conversation.trace.tasks.values()].map((task) => ({
    key: task.id,
    draw: () => h("section.task"),
    update: (section) => {
      section.classList.toggle("rewound", Boolean(task.rewound));
      sync(section, taskRows(task));
    },
  }));
  const empty = { key: "empty", draw: () => h("p.empty", conversation.operator ? EMPTY : CLOSED) };
  keepingEnd(element, () => sync(element, tasks.length ? tasks : [empty]));
}

function taskRows({ text, rewound, visits, failure }) {
  const title = () =>
    h("h3", h("span", text === undefined ? "Retry" : `“${text}”`), rewound && h("span.tag", "replaced"));
  const worthShowing = ([, visit]) => visit.cues.size > 0 || isSpeaker(visit.voice.kind);
  // A loop begins before its body, but gives its result after it.
  const place = ([, visit]) =>
    (isSpeaker(visit.voice.kind) ? visit : visit.cues.values().next().value).position;
  return [
    { key: "title", version: rewound, draw: title },
    ...[...visits]
      .filter(worthShowing)
      .sort((a, b) => place(a) - place(b))
      .map(([number, visit]) => ({
        key: number,
        draw: () => h("div.visit", { "data-visibility": visit.voice.visibility }),
        update: (card) => sync(card, visitRows(visit)),
      })),
    failure && { key: "failure", draw: () => failureNote(failure) },
  ];
}

function failureNote({ code, detail, message, error_id }) {
  return h("pre.bad", `${code}: ${detail || message}\nThe server's log has more, under ${error_id}.`);
}

function visitRows(visit) {
  const { name, status, milliseconds, tokens, voice, cues } = visit;
  const cost = [status !== "working" && duration(milliseconds), tokens && count(tokens, "token")].filter(
    Boolean,
  );
  const head = () =>
    h("header", dot(status), h("b", name), h("span.tag", voice.mode), h("span.muted", cost.join(" · ")));
  return [
    { key: "head", version: `${status} ${tokens} ${milliseconds}`, draw: head },
    ...[...cues.values()].map((cue) => ({
      key: cue.key,
      version: cue.version,
      draw: () => cueLine(cue, reachOf(cue, voice)),
    })),
  ];
}

function reachOf({ kind, shown, outcome, source }, { mode, private: secrets }) {
  if (!shown) return "hidden";
  const isQuiet = (each) => each === "status_only" || each === "silent";
  const masked =
    isQuiet(mode) || isQuiet(outcome?.callee?.mode) || secrets.some((each) => each.startsWith("tool"));
  if (kind === "called" && (masked || outcome?.detail)) return "partly sent";
  if (kind === "said" && isQuiet(mode) && !source) return "as reasoning";
  return mode === "transient_events" && kind !== "set" ? "transient" : "sent";
}

export function cueLine({ kind, text, source, name, args, outcome, values }, reach) {
  const verb = h("span.verb", kind);
  const tag = reach && h("span.reach", { "data-reach": reach }, reach);
  if (kind === "called") {
    const call = h("code", `${name}(${inBrief(args)})`);
    return h(
      "details.call",
      h("summary.cue", verb, call, tag),
      json({ args, result: outcome?.detail ?? outcome?.result, error: outcome?.error ?? undefined }),
    );
  }
  const pairs = Object.entries(values ?? {}).map(([key, value]) => `${key} = ${clipped(plain(value), 2000)}`);
  return h(
    "div.cue",
    verb,
    values
      ? h("code", pairs.join("\n"))
      : h("span", source && h("i.muted", `Passed on from ${source}: `), text),
    tag,
  );
}

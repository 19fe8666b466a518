// A turn's raw frames in each protocol. Each request replays the log, so no model runs again.

import { STREAM, events, request, route, urlOf } from "./api.js";
import { fill, h, sync } from "./dom.js";
import { currentKey } from "./key.js";
import { clipped, copyable, dropdown } from "./widgets.js";

const MOST = 2000;
const ENVELOPE = /^(kind|type|timestamp|id|.+Id)$/;

/** For each protocol, the requests that replay a turn. */
const REPLAYS = {
  Looopy: (turn) => [{ path: route`tasks/${turn.id}/stream` }],
  "AG-UI": (turn, { id }) =>
    turn.runs.map((runId) => ({
      path: "agui",
      body: { threadId: id, runId, protocolVersion: "1.0", messages: [] },
    })),
  "AI SDK": (turn, { id, turns }) => [
    turn === turns.last
      ? { path: route`ai-sdk/${id}/stream`, headers: { "Last-Event-ID": "0" } }
      : {
          path: route`ai-sdk/${id}/stream`,
          headers: { "Last-Event-ID": String(turn.position) },
          note: "This protocol replays an earlier turn from its second frame.",
        },
  ],
  A2A: (turn) => [
    {
      path: "a2a",
      headers: { "A2A-Version": "1.0", "Last-Event-ID": "0" },
      body: { jsonrpc: "2.0", id: 1, method: "SubscribeToTask", params: { id: turn.id } },
    },
  ],
};

export function framesPanel(element, conversation) {
  let protocol = "Looopy";
  let chosen = "";
  let reading = new AbortController();

  function draw() {
    const { list, last } = conversation.turns;
    if (!last)
      return sync(element, [{ key: "empty", draw: () => h("p.empty", "Send a message to see its frames.") }]);
    const turn = list.find((each) => each.id === chosen) ?? last;
    sync(element, [
      { key: "choices", version: last.id, draw: () => choices(list) },
      { key: "replay", version: `${protocol} ${turn.id} ${turn.runs.length}`, draw: () => replay(turn) },
    ]);
  }

  function choices(turns) {
    const protocols = Object.keys(REPLAYS).map((name) => [name, name]);
    const titles = turns.map((turn, i) => [
      turn.id,
      `${i + 1}. ${clipped(turn.message?.content ?? "Retry", 30)}`,
    ]);
    return h(
      "div.toolbar",
      dropdown("Protocol", protocols, protocol, (value) => {
        protocol = value;
        draw();
      }),
      dropdown("Turn", [["", "Latest"], ...titles], chosen, (value) => {
        chosen = value;
        draw();
      }),
    );
  }

  function replay(turn) {
    reading.abort();
    reading = new AbortController();
    const requests = REPLAYS[protocol](turn, conversation);
    return h(
      "div",
      requests.map((each) => frameList({ ...each, path: conversation.base + each.path }, reading.signal)),
    );
  }
  return draw;
}

function frameList({ path, body, headers, note }, signal) {
  const list = h("ol.frames", { "aria-label": "Frames" });
  const remark = h("p.muted", note);
  async function read() {
    for await (const frame of events(
      await request(path, { body, headers: { ...STREAM, ...headers }, signal }),
    )) {
      if (list.childElementCount === MOST)
        return fill(remark, `These are the first ${MOST}. The curl line gives all.`);
      list.append(frameLine(frame));
    }
  }
  read().catch((error) => fill(remark, h("span.bad", error.message)));
  return [copyable("curl", curl(path, body, headers)), remark, list];
}

function frameLine({ id, data }) {
  const frame = data.startsWith("{") ? JSON.parse(data) : data;
  const name = frame.kind ?? frame.type ?? Object.keys(frame.result ?? {})[0];
  const gist = JSON.stringify(frame.result ?? frame, (key, value) =>
    ENVELOPE.test(key) ? undefined : value,
  );
  const summary = h("summary", h("span.muted", id), h("b", name), h("span.muted", clipped(gist, 200)));
  return h("li", h("details", summary, h("pre", data)));
}

function curl(path, body, headers = {}) {
  const quoted = (text) => `'${text.replaceAll("'", String.raw`'\''`)}'`;
  return [
    `curl -N ${quoted(urlOf(path))}`,
    currentKey() && '-H "Authorization: Bearer $KEY"',
    ...Object.entries(headers).map(([name, value]) => `-H ${quoted(`${name}: ${value}`)}`),
    body && `-H 'Content-Type: application/json' -d ${quoted(JSON.stringify(body))}`,
  ]
    .filter(Boolean)
    .join(" ");
}

// Loads a pipeline, and draws both sides of the curtain whenever anything changes.

import { fetchJson } from "./api.js";
import { drawChat } from "./chat.js";
import { composer } from "./composer.js";
import { Conversation } from "./conversation.js";
import { drawCues } from "./cues.js";
import { byId, fill, h, oncePerPaint } from "./dom.js";
import { framesPanel } from "./frames.js";
import { drawGraph } from "./graph.js";
import { drawInspector } from "./inspector.js";
import { currentKey, forgetKey } from "./key.js";
import { addressOf, conversationMenu, pipelineMenu } from "./menus.js";
import { drawModes } from "./modes.js";
import { Pipeline } from "./pipeline.js";
import { welcome } from "./welcome.js";

const picked = (name) => document.querySelector(`input[name=${name}]:checked`).value;

async function start() {
  const query = new URLSearchParams(location.search);
  const entries = await fetchJson("pipelines");
  const name = query.get("pipeline") || (entries.find((entry) => entry.loaded) ?? entries[0])?.name;
  pipelineMenu(entries, name);
  if (!name) throw new Error("This server has no pipelines.");

  const pipeline = await new Pipeline(name).load();
  const conversation = new Conversation(pipeline);
  conversationMenu(pipeline);
  stage(
    pipeline,
    conversation,
    entries.filter((entry) => entry.loaded && entry.name !== name),
  );
  conversation.addEventListener("open", () =>
    history.replaceState(null, "", addressOf(name, conversation.id)),
  );
  if (query.get("context")) conversation.open(query.get("context"));

  document.title = `${name} · Footlights`;
  byId("view").hidden = byId("panels").hidden = !pipeline.operator;
  byId("dev").hidden = byId("modes-tab").hidden = !pipeline.dev;
  byId("notice").hidden = true;
  byId("theatre").hidden = false;
  byId("message").focus();
}

function stage(pipeline, conversation, others) {
  const box = composer(conversation);
  const panels = { cues: drawCues, frames: framesPanel(byId("frames"), conversation), modes: drawModes };
  let selected = null;

  const redraw = oncePerPaint(() => {
    const both = { pipeline, conversation };
    const everything = picked("view") === "everything";
    box.draw();
    drawChat(byId("chat"), { ...both, everything, welcome: () => welcome(pipeline, others, box.say) });
    drawGraph(byId("graph"), { pipeline, visits: latestVisits(both), selected, select });
    drawInspector(byId("inspector"), { pipeline, selected });
    for (const [id, draw] of Object.entries(panels)) {
      byId(id).hidden = id !== picked("panel");
      if (!byId(id).hidden) draw(byId(id), both);
    }
  });

  function select(path) {
    selected = path === selected ? null : path;
    redraw();
  }

  for (const source of [pipeline, conversation, byId("theatre")]) source.addEventListener("change", redraw);
  // The server may have reloaded its code while it, or the author, was away. If it is down, the old graph stays.
  const refresh = () => pipeline.load().catch(() => {});
  conversation.addEventListener("reconnect", refresh);
  if (pipeline.dev) addEventListener("focus", refresh);
  redraw();
}

/** An operator's trace has the silent nodes too. */
function latestVisits({ pipeline, conversation }) {
  const turn = conversation.turns.last;
  if (!turn) return [];
  const visits = conversation.trace.tasks.get(turn.id)?.visits;
  return visits
    ? [...visits.values()]
    : [{ path: pipeline.nodes[0].path, status: turn.status }, ...turn.steps.values()];
}

function fail(error) {
  const again = h("button", { onclick: () => location.reload() }, "Try again");
  fill(byId("notice"), h("h2", "The curtain is down"), h("p", { role: "alert" }, error.message), again);
}

await start().catch(fail);
byId("forget").hidden = !currentKey();
byId("forget").onclick = forgetKey;

// The selected node: its visibility, its mode and the reason.

import { h, sync } from "./dom.js";
import { modeDropdown } from "./modes.js";

const SENDS = {
  full: "The user gets all of it.",
  transient_events: "The user gets its work as transient events, which stay out of the history.",
  status_only: "The user gets only its start, its end and its name.",
  silent: "The user gets nothing of it.",
};

export function drawInspector(element, { pipeline, selected }) {
  const node = pipeline.node(selected);
  const version = `${selected} ${pipeline.version} ${pipeline.trouble}`;
  const hint = { key: "hint", draw: () => h("p.muted", "Select a node to see why it is heard or hidden.") };
  const about = { key: "about", version, draw: () => summary(node, pipeline) };
  sync(element, node ? [about, pipeline.dev && modeDropdown(pipeline, node, "Event Mode")] : [hint]);
}

function summary({ path, name, visibility, mode, reason }, { loops, warnings, trouble }) {
  return h(
    "div",
    { role: "status" },
    h("p", h("b", name), h("span.tag", { "data-visibility": visibility }, visibility), h("span.tag", mode)),
    h("p.muted", `Why: ${reason}. ${SENDS[mode]}`),
    loops.filter((each) => each.path === path).map((each) => h("p.muted", `Its result: ${each.reason}.`)),
    warnings.filter((each) => each.path === path).map((each) => h("p.warning", each.message)),
    trouble && h("p.bad", trouble),
  );
}

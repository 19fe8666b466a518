// Under --dev: the policy and each node's mode, to try out, and the footlights.toml that would keep them.

import { h, sync } from "./dom.js";
import { copyable, dropdown } from "./widgets.js";

const MODES = ["full", "transient_events", "status_only", "silent"];
const POLICIES = ["filtered", "thinking", "progressive", "annotated", "transparent"];

export function drawModes(element, { pipeline }) {
  const { overrides, policy, nodes, trouble } = pipeline;
  const intro = () =>
    h(
      "p.toolbar",
      h("span.muted", "Changes apply to the next turn, until the server stops."),
      h("button", { onclick: () => pipeline.reset() }, "Reset"),
    );
  const toml = () =>
    copyable("footlights.toml", overrides.toml || "# Nothing to keep: these are the defaults.");
  const steps = nodes.length > 1 ? nodes.slice(1) : nodes;
  sync(element, [
    { key: "intro", draw: intro },
    trouble && { key: "trouble", version: trouble, draw: () => h("p.bad", { role: "alert" }, trouble) },
    choice("policy", "Policy", POLICIES, overrides.policy, policy, (value) => pipeline.setPolicy(value)),
    ...steps.map((node) => modeDropdown(pipeline, node, node.path.slice(node.path.indexOf("/") + 1))),
    { key: "toml", version: overrides.toml, draw: toml },
  ]);
}

export function modeDropdown(pipeline, { path, mode }, label) {
  const chosen = new Map(Object.entries(pipeline.overrides.nodes)).get(path);
  return choice(`node ${path}`, label, MODES, chosen, mode, (value) => pipeline.setMode(path, value));
}

/** A row for `sync`. It is updated in place, so that it keeps the focus. */
function choice(key, label, values, chosen, inForce, choose) {
  const update = (element) => {
    const select = element.querySelector("select");
    const state = `${chosen} ${inForce}`;
    if (select.dataset.state === state) return;
    select.dataset.state = state;
    select.options[0].text = chosen ? "as written" : `as written (${inForce})`;
    select.value = chosen ?? "";
    element.classList.toggle("changed", Boolean(chosen));
  };
  return {
    key,
    draw: () =>
      dropdown(
        label,
        ["", ...values].map((value) => [value, value]),
        "",
        choose,
      ),
    update,
  };
}

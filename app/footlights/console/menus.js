// The bar's menus. Their entries are plain links, so a pipeline or a conversation has an address.

import { fetchJson, route } from "./api.js";
import { byId, fill, h } from "./dom.js";
import { pipelineLink } from "./welcome.js";

const WHEN = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

export const addressOf = (name, context) =>
  route`?pipeline=${name}` + (context ? route`&context=${context}` : "");

export function pipelineMenu(entries, name) {
  fill(byId("pipelines"), entries.map(pipelineLink));
  fill(byId("pipeline"), name ?? "Pipelines").hidden = !entries.length;
}

export function conversationMenu({ name, base }) {
  const menu = byId("contexts");
  const link = ({ contextId, title, updatedAt }) =>
    h(
      "a.entry",
      { href: addressOf(name, contextId) },
      h("b", title || "Untitled"),
      h("span", WHEN.format(new Date(updatedAt))),
    );
  menu.onbeforetoggle = async ({ newState }) => {
    if (newState !== "open") return;
    fill(menu, h("p.empty", "Loading…"));
    try {
      const contexts = await fetchJson(`${base}/contexts`);
      fill(menu, contexts.length ? contexts.map(link) : h("p.empty", "No conversations yet."));
    } catch (error) {
      fill(menu, h("p.empty.bad", error.message));
    }
  };
  byId("new").href = addressOf(name);
  byId("new").hidden = byId("history").hidden = false;
}

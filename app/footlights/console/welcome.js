// The empty chat. A description that ends in "Try: ..." gives a prompt to click.

import { route } from "./api.js";
import { h } from "./dom.js";

export function described({ description }) {
  const [about, ...prompts] = description.split(/\s*\bTry: /);
  return { about, prompts };
}

export function welcome(pipeline, others, send) {
  const { about, prompts } = described(pipeline);
  return h(
    "div.welcome",
    h("h3", pipeline.name),
    h("p.lead", about || "Write a message to begin."),
    h(
      "p.prompts",
      prompts.map((prompt) => h("button.prompt", { onclick: () => send(prompt) }, prompt)),
    ),
    h("p.muted", "This side gets only what is meant for the user. The work behind it stays backstage."),
    others.length > 0 && [
      h("p.speaker", "Also playing"),
      h("div.bill", others.slice(0, 6).map(pipelineLink)),
    ],
  );
}

export function pipelineLink(entry) {
  const about = entry.loaded ? described(entry).about : "It failed to load.";
  return h("a.entry", { href: route`?pipeline=${entry.name}` }, h("b", entry.name), h("span", about));
}

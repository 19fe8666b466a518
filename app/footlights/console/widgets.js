// Small pieces that both sides use.

import { h } from "./dom.js";

const LONGEST = 20_000;

export const clipped = (text, most = LONGEST) => (text.length > most ? `${text.slice(0, most)}…` : text);
export const plain = (value) => (typeof value === "string" ? value : (JSON.stringify(value) ?? ""));
export const duration = (ms) => (ms < 1000 ? `${ms} ms` : `${(ms / 1000).toFixed(1)} s`);
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
export const json = (value) => h("pre", clipped(JSON.stringify(value, null, 2) ?? "null"));
export const isRecord = (value) => value !== null && typeof value === "object" && !Array.isArray(value);
export const dot = (status) => h("span.dot", { "data-status": status, role: "img", "aria-label": status });

/** `city: Rome, nights: 2` */
export const inBrief = (values) =>
  clipped(
    Object.entries(values ?? {})
      .map(([key, value]) => `${key}: ${plain(value)}`)
      .join(", "),
    160,
  );

export function facts(...records) {
  const rows = records.flatMap(Object.entries).map(([key, value]) => [h("dt", key), h("dd", plain(value))]);
  return h("dl.facts", rows);
}

export function table(head, rows, alignments = []) {
  const line = (tag, cells) =>
    h(
      "tr",
      cells.map((cell, i) => h(tag, { "data-align": alignments[i] }, cell)),
    );
  return h(
    "div.table",
    h(
      "table",
      h("thead", line("th", head)),
      h(
        "tbody",
        rows.map((row) => line("td", row)),
      ),
    ),
  );
}

/** Labelled, from `[value, text]` pairs. */
export function dropdown(label, options, chosen, choose) {
  const choices = options.map(([value, text]) => h("option", { value, selected: value === chosen }, text));
  const select = h("select", { "aria-label": label, onchange: () => choose(select.value) }, choices);
  return h("label.dropdown", h("span", label), select);
}

export function copyable(title, text) {
  const code = h("pre", text);
  const button = h("button.quiet", { "aria-label": `Copy ${title}`, onclick: copy }, "Copy");
  async function copy() {
    try {
      await navigator.clipboard.writeText(text);
      button.textContent = "Copied";
    } catch {
      getSelection().selectAllChildren(code); // Plain HTTP has no clipboard, except on localhost.
      button.textContent = "Selected";
    }
  }
  return h("figure.copyable", h("figcaption", title, button), code);
}

/** A link if the URL is one that a browser only opens, or else just the label. */
export function safeLink(url, label) {
  if (!/^(https?:\/\/|mailto:)/i.test(url ?? "")) return h("span", label);
  return h("a", { href: url, title: url, target: "_blank", rel: "noopener noreferrer" }, label);
}

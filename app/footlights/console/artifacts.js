// Files, datasets and data, with a preview and a download. They are fetched, since a link cannot carry a key.

import { request, route } from "./api.js";
import { fill, h } from "./dom.js";
import { markdown } from "./markdown.js";
import { clipped, json, plain, table } from "./widgets.js";

const PREVIEW_CHARACTERS = 20_000;
const PREVIEW_ROWS = 20;
const PICTURE = /^image\/(png|jpeg|gif|webp|avif)$/; // Not SVG, which can hold scripts.
const KINDS = { "dataset-write": ["dataset", ".jsonl"], "data-write": ["data", ".json"] };

export function artifactCard({ about, complete }, turn, conversation) {
  const [kind, extension] = KINDS[about.kind] ?? [about.mimeType, ""];
  const content = () => request(conversation.path + route`artifacts/${about.artifactId}`);
  const body = h("div.preview");
  const failed = (error) => fill(body, h("p.bad", error.message));
  async function ontoggle() {
    if (!details.open || !complete) return;
    fill(body, h("p.muted", "Loading…"));
    await preview(about, content).then((shown) => fill(body, shown), failed);
  }
  async function onclick(event) {
    event.preventDefault();
    try {
      save(await (await content()).blob(), about.name + extension);
    } catch (error) {
      details.open = true;
      failed(error);
    }
  }
  const details = h(
    "details",
    { ontoggle },
    h("summary", h("b", about.name), h("span.muted", about.description ?? kind)),
    body,
  );
  const download = h(
    "button.quiet",
    { onclick, disabled: !complete, "aria-label": `Download ${about.name}` },
    "Download",
  );
  return h("div.card.artifact", details, download);
}

async function preview(about, content) {
  if (about.kind === "data-write") return json(about.data);
  if (about.kind === "dataset-write") return rows(await beginning(await content()));
  if (PICTURE.test(about.mimeType)) {
    const src = URL.createObjectURL(await (await content()).blob());
    return h("img", { src, alt: about.name, onload: () => URL.revokeObjectURL(src) });
  }
  if (about.encoding !== "utf-8") return h("p.muted", "This kind of file has no preview.");
  const text = clipped(await beginning(await content()), PREVIEW_CHARACTERS);
  return about.mimeType.startsWith("text/markdown") ? markdown(text) : h("pre", text);
}

async function beginning(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let text = "";
  for (let chunk; text.length <= PREVIEW_CHARACTERS && !(chunk = await reader.read()).done;)
    text += chunk.value;
  await reader.cancel();
  return text;
}

function rows(text) {
  const lines = text.split("\n").slice(0, -1); // The last is empty, or cut short.
  const records = lines.slice(0, PREVIEW_ROWS).map((line) => JSON.parse(line));
  if (!records.length) return h("pre", clipped(text) || "No rows.");
  const columns = [...new Set(records.flatMap(Object.keys))];
  return [
    table(
      columns,
      records.map((record) => columns.map((column) => plain(record[column]))),
    ),
    lines.length > records.length && h("p.muted", `The first ${records.length} rows.`),
  ];
}

function save(blob, name) {
  const href = URL.createObjectURL(new Blob([blob], { type: "application/octet-stream" }));
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

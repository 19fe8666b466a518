// The Markdown that models write, as DOM nodes. HTML stays text, and an image is only a link, so nothing loads.

import { h } from "./dom.js";
import { safeLink, table } from "./widgets.js";

const DEEPEST = 12;
const FENCE = /^\s*(`{3,}|~{3,})[^`]*$/;
const HEADING = /^(#{1,6})\s+(.*)/;
const RULE = /^ {0,3}([-*_])(?: *\1){2,} *$/;
const QUOTE = /^ {0,3}> ?/;
const ITEM = /^( *)(?:[-*+]|(\d{1,9})[.)]) +/;
const TABLE_RULE = /^(?=.*\|)(?=.*-)[ |:-]+$/;

export const markdown = (text) => h("div.markdown", blocks(text.replaceAll("\t", "    ").split(/\r?\n/), 0));

/** Each block takes its lines off the front of `lines`. */
function blocks(lines, depth) {
  if (depth > DEEPEST) return [h("p", lines.join("\n"))];
  const made = [];
  while (lines.length) {
    if (lines[0].trim()) made.push((blockAt(lines) ?? paragraph)(lines, depth));
    else lines.shift();
  }
  return made;
}

function blockAt([line, next = ""]) {
  if (FENCE.test(line)) return code;
  if (HEADING.test(line)) return heading;
  if (RULE.test(line)) return rule;
  if (QUOTE.test(line)) return quote;
  if (ITEM.test(line)) return list;
  return line.includes("|") && TABLE_RULE.test(next) ? grid : null;
}

function takeWhile(lines, test) {
  const taken = [];
  while (lines.length && test(lines[0])) taken.push(lines.shift());
  return taken;
}

function paragraph(lines) {
  return h("p", inline(takeWhile(lines, (line) => line.trim() && !blockAt(lines)).join("\n")));
}

function code(lines) {
  const [, fence] = FENCE.exec(lines.shift());
  const body = takeWhile(lines, (line) => !line.trim().startsWith(fence));
  lines.shift();
  return h("pre", h("code", body.join("\n")));
}

function heading(lines) {
  const [, marks, text] = HEADING.exec(lines.shift());
  return h(`h${Math.min(marks.length + 2, 6)}`, inline(text)); // The page has the first two levels.
}

function rule(lines) {
  lines.shift();
  return h("hr");
}

function quote(lines, depth) {
  const inner = takeWhile(lines, (line) => QUOTE.test(line)).map((line) => line.replace(QUOTE, ""));
  return h("blockquote", blocks(inner, depth + 1));
}

function list(lines, depth) {
  const [, indent, start] = ITEM.exec(lines[0]);
  const inside = (line) => !line.trim() || line.search(/\S/) > indent.length;
  const items = [];
  for (let item; (item = ITEM.exec(lines[0] ?? "")) && !item[2] === !start;) {
    const width = item[0].length;
    const first = lines.shift().slice(width);
    const rest = takeWhile(lines, inside).map((line) => line.slice(Math.min(width, line.search(/\S|$/))));
    items.push(h("li", blocks([first, ...rest], depth + 1)));
  }
  return h(start ? "ol" : "ul", { start }, items);
}

function grid(lines) {
  const cells = (line) =>
    line
      .trim()
      .replace(/^\||\|$/g, "")
      .split(/(?<!\\)\|/)
      .map((cell) => cell.trim());
  const [head, rules] = lines.splice(0, 2).map(cells);
  const rows = takeWhile(lines, (line) => line.includes("|")).map(cells);
  const alignments = rules.map((each) =>
    each.endsWith(":") ? (each.startsWith(":") ? "center" : "right") : null,
  );
  return table(
    head.map(inline),
    rows.map((row) => row.map(inline)),
    alignments,
  );
}

// The bounds keep a text full of unclosed marks from taking quadratic time.
const SPANS = new RegExp(
  [
    /\\(?<escaped>[!-/:-@[-`{-~])/,
    /(?<ticks>`{1,3})(?<code>[^`].{0,999}?)\k<ticks>/,
    /!?\[(?<label>[^[\]]{0,500})\]\((?<url>(?:[^\s()]|\([^\s()]*\)){1,2000})(?: "[^"]*")?\)/,
    /(?<bare>https?:\/\/[^\s<>]{0,2000}[^\s<>.,;:!?)'"*])/,
    /(?<mark>\*{1,3}|~~)(?<marked>[^\s*](?:.{0,999}?[^\s*])??)\k<mark>(?!\*)/,
    /\b(?<line>_{1,2})(?<lined>[^\s_].{0,999}?)\k<line>\b/,
  ]
    .map((pattern) => pattern.source)
    .join("|"),
  "gs",
);

function inline(text) {
  const made = [];
  let done = 0;
  for (const match of text.matchAll(SPANS)) {
    made.push(text.slice(done, match.index), span(match.groups));
    done = match.index + match[0].length;
  }
  return [...made, text.slice(done)];
}

function span({ escaped, code, label, url, bare, mark, marked, line, lined }) {
  if (escaped) return escaped;
  if (code) return h("code", code);
  if (url) return safeLink(url, label ? inline(label) : url);
  if (bare) return safeLink(bare, bare);
  const inner = inline(marked ?? lined);
  if (mark === "~~") return h("del", inner);
  return mark === "***"
    ? h("strong", h("em", inner))
    : h((mark ?? line).length === 2 ? "strong" : "em", inner);
}

// The pipeline as an SVG graph, whose nodes light up as they run.

import { svg, sync } from "./dom.js";
import { frameTitle, layOut, shortened } from "./layout.js";

const MARGIN = 22;
const SMALLEST = 0.68;

/** `visits` are those of the latest turn, each with a `path` and a `status`. */
export function drawGraph(element, { pipeline, visits, selected, select }) {
  const statuses = new Map(visits.map((visit) => [visit.path, visit.status]));
  for (const visit of visits) if (visit.status === "working") statuses.set(visit.path, "working");

  function update(picture) {
    for (const shape of picture.querySelectorAll(".node")) {
      shape.dataset.status = statuses.get(shape.dataset.path) ?? (visits.length ? "unvisited" : "idle");
      shape.setAttribute("aria-pressed", shape.dataset.path === selected);
    }
    for (const link of picture.querySelectorAll(".link")) {
      link.classList.toggle("taken", statuses.has(link.dataset.source) && statuses.has(link.dataset.target));
    }
  }
  sync(element, [{ key: "graph", version: pipeline.version, draw: () => picture(pipeline, select), update }]);
}

function picture({ name, nodes, edges }, select) {
  const { width, height, shapes, links } = layOut(nodes, edges);
  const size = { width: width + 2 * MARGIN, height: height + 2 * MARGIN };
  const viewBox = `${-MARGIN} ${-MARGIN} ${size.width} ${size.height}`;
  const drawing = svg(
    "svg",
    { ...size, viewBox, role: "group", "aria-label": `The graph of ${name}` },
    shapes.map((each) => shape(each, select)),
    links.map(link),
  );
  drawing.style.minWidth = `${size.width * SMALLEST}px`; // Past that it scrolls, and stays legible.
  return drawing;
}

function shape({ node, x, y, width, height, frame }, select) {
  const onkeydown = (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    select(node.path);
  };
  const centre = x + width / 2;
  const words = frame
    ? svg("text.caption", { x: x + 12, y: y + 18 }, frameTitle(node))
    : [
        svg("text.name", { x: centre, y: y + 20 }, shortened(node.name) + (node.guessed ? " ?" : "")),
        svg("text.mode", { x: centre, y: y + 35 }, node.visibility === "zero_cost" ? node.kind : node.mode),
      ];
  return svg(
    frame ? "g.node.frame" : "g.node",
    {
      "data-path": node.path,
      "data-visibility": node.visibility,
      "aria-label": `${node.name}, ${node.visibility}`,
      "aria-description": node.guessed ? "This is a guess." : "",
      role: "button",
      tabindex: 0,
      onclick: () => select(node.path),
      onkeydown,
    },
    svg("rect", { x, y, width, height, rx: node.kind === "route" ? height / 2 : 10 }),
    words,
  );
}

function link({ edge, from, to, below }) {
  const way = below
    ? `C${from.x + 18} ${from.y} ${from.x + 18} ${below} ${from.x} ${below}H${to.x}C${to.x - 22} ${below} ${to.x - 22} ${to.y} ${to.x - 6} ${to.y}`
    : `C${from.x + 18} ${from.y} ${from.x + 10} ${to.y} ${from.x + 28} ${to.y}`;
  const label = below ? { x: (from.x + to.x) / 2 + 20, y: below - 4 } : { x: to.x - 9, y: to.y - 6 };
  return svg(
    edge.aside ? "g.link.aside" : "g.link",
    { "data-source": edge.source, "data-target": edge.target },
    svg("path", { d: `M${from.x} ${from.y}${way}H${to.x - 1}m-5 -4l5 4l-5 4` }),
    edge.route && svg("text", label, shortened(edge.route)),
  );
}

// Places a pipeline's nodes from left to right. It is pure geometry: graph.js does the drawing.
//
// A block is a node with all that is inside it: `{width, height, inlet, outlets, shapes, links}`.

import { isSpeaker } from "./pipeline.js";

const HEIGHT = 46;
const GAP = { x: 34, y: 14 };
const PADDING = { x: 12, top: 28, bottom: 12 };
const LETTER = { name: 7.8, label: 6.2 };
const RETURN = 22;

export const shortened = (text, most = 22) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

export function layOut(nodes, edges) {
  const children = Map.groupBy(nodes, (node) => node.parent);

  function block(node) {
    const inner = children.get(node.path) ?? [];
    if (!inner.length) return leaf(node);
    const members = new Map(inner.map((child) => [child.path, block(child)]));
    if (isSpeaker(node.kind) || node.kind === "route") return branching(node, inner, members, edges);
    const flow = columns(members, edges);
    return node.parent || !["graph", "sequence"].includes(node.kind) ? framed(node, flow) : flow;
  }
  return block(nodes[0]);
}

function leaf(node) {
  const width = Math.max(
    node.kind === "route" ? 76 : node.mode === "transient_events" ? 120 : 104,
    shortened(node.name).length * LETTER.name + 32,
  );
  return boxed(node, width, HEIGHT);
}

function boxed(node, width, height, frame = false) {
  const shapes = [{ node, x: 0, y: 0, width, height, frame }];
  return {
    width,
    height,
    inlet: { x: 0, y: height / 2 },
    outlets: [{ x: width, y: height / 2 }],
    shapes,
    links: [],
  };
}

/** A route before its branches, or an agent before those that it may call on. */
function branching(node, inner, members, edges) {
  const isRoute = node.kind === "route";
  const calls = inner.map((child) => ({
    source: node.path,
    target: child.path,
    aside: true,
    route: child.role,
  }));
  const flow = columns(new Map([[node.path, leaf(node)], ...members]), isRoute ? edges : calls);
  const head = flow.placed.get(node.path);
  const ends = isRoute ? inner.flatMap((child) => flow.placed.get(child.path).outlets) : flow.outlets;
  return { ...flow, inlet: head.inlet, outlets: ends };
}

function framed(node, flow) {
  const width = Math.max(flow.width, frameTitle(node).length * LETTER.label) + 2 * PADDING.x;
  const frame = boxed(node, width, flow.height + PADDING.top + PADDING.bottom, true);
  const inside = moved(flow, (width - flow.width) / 2, PADDING.top);
  const { y } = inside.inlet;
  const ports = { inlet: { x: 0, y }, outlets: [{ x: width, y }] };
  return { ...frame, ...ports, shapes: [...frame.shapes, ...inside.shapes], links: inside.links };
}

export const frameTitle = ({ name, kind }) => (name === kind ? kind : `${shortened(name)} · ${kind}`);

/** Each member goes one column after the furthest that leads to it, and all are centred on one line. */
function columns(members, allEdges) {
  const edges = allEdges.filter((edge) => members.has(edge.source) && members.has(edge.target));
  const ranks = ranked([...members.keys()], edges);
  const stacks = [];
  for (const path of members.keys()) (stacks[ranks.get(path)] ??= []).push(path);
  const heightOf = (stack) => stack.reduce((sum, path) => sum + members.get(path).height + GAP.y, -GAP.y);
  // One block alone in its column lines up by its inlet, which keeps a chain's links straight.
  const above = (stack) => (stack.length === 1 ? members.get(stack[0]).inlet.y : heightOf(stack) / 2);
  const middle = Math.max(...stacks.map(above));
  const bottom = middle + Math.max(...stacks.map((stack) => heightOf(stack) - above(stack)));

  const placed = new Map();
  const isDirect = (edge) => ranks.get(edge.target) === ranks.get(edge.source) + 1;
  const room = edges.every(isDirect) ? 0 : RETURN; // For the links that go round underneath.
  let x = room / 2;
  for (const stack of stacks) {
    const labels = edges
      .filter((edge) => stack.includes(edge.target))
      .map((edge) => shortened(edge.route ?? ""));
    if (placed.size) x += GAP.x + Math.max(0, ...labels.map((label) => label.length * LETTER.label));
    let y = middle - above(stack);
    for (const path of stack) {
      placed.set(path, moved(members.get(path), x, y));
      y += members.get(path).height + GAP.y;
    }
    x += Math.max(...stack.map((path) => members.get(path).width));
  }

  const links = edges.flatMap((edge) => {
    const below = isDirect(edge) ? null : bottom + RETURN - 6;
    return placed
      .get(edge.source)
      .outlets.map((from) => ({ edge, from, to: placed.get(edge.target).inlet, below }));
  });
  const blocks = [...placed.values()];
  return {
    width: x + room / 2,
    height: bottom + room,
    inlet: { x: 0, y: middle },
    outlets: [{ x, y: middle }],
    shapes: blocks.flatMap((each) => each.shapes),
    links: [...links, ...blocks.flatMap((each) => each.links)],
    placed,
  };
}

/** The longest way to each path, leaving out the edges that close a cycle. */
function ranked(paths, edges) {
  const targets = (path) => edges.filter((edge) => edge.source === path).map((edge) => edge.target);
  const [seen, order] = [new Set(), []];
  function visit(path) {
    if (seen.has(path)) return;
    seen.add(path);
    targets(path).forEach(visit);
    order.unshift(path);
  }
  paths.forEach(visit);
  const ranks = new Map(paths.map((path) => [path, 0]));
  order.forEach((path, index) => {
    for (const target of targets(path).filter((each) => order.indexOf(each) > index)) {
      ranks.set(target, Math.max(ranks.get(target), ranks.get(path) + 1));
    }
  });
  return ranks;
}

function moved(block, dx, dy) {
  const move = (point) => ({ ...point, x: point.x + dx, y: point.y + dy });
  const moveLink = ({ edge, from, to, below }) => ({
    edge,
    from: move(from),
    to: move(to),
    below: below && below + dy,
  });
  const { inlet, outlets, shapes, links } = block;
  return {
    ...block,
    inlet: move(inlet),
    outlets: outlets.map(move),
    shapes: shapes.map(move),
    links: links.map(moveLink),
  };
}

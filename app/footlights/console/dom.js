// Builds DOM nodes. A string is always text: nothing in the console parses HTML.

export const byId = (id) => document.getElementById(id);

/** `h("p.muted", {title, onclick}, ...children)`. The attributes are optional. */
export const h = (selector, ...rest) => build((tag) => document.createElement(tag), selector, rest);

export const svg = (selector, ...rest) =>
  build((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag), selector, rest);

function build(create, selector, rest) {
  const [tag, ...classes] = selector.split(".");
  const element = create(tag);
  if (classes.length) element.classList.add(...classes);
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, rest);
}

/** Replace an element's children. Arrays are flattened, and what is falsy is left out. */
export function fill(element, ...children) {
  element.replaceChildren();
  for (const child of children.flat(Infinity)) if (child) element.append(child);
  return element;
}

const drawn = new WeakMap();

/**
 * Make a parent's children match rows of `{key, version, draw, update}`. Only a row with a new version is drawn
 * again, so focus, selections and half-filled forms survive while others stream.
 */
export function sync(parent, rows) {
  const before = drawn.get(parent) ?? new Map();
  const after = new Map();
  for (const { key, version, draw, update } of rows.filter(Boolean)) {
    const old = before.get(key);
    const element = old && old.version === version ? old.element : reopened(draw(), old?.element);
    update?.(element);
    after.set(key, { version, element });
  }
  const wanted = new Set([...after.values()].map((row) => row.element));
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = parent.firstChild;
  for (const element of wanted) {
    if (element === next) next = next.nextSibling;
    else parent.insertBefore(element, next);
  }
  drawn.set(parent, after);
}

function reopened(element, old) {
  if (old?.open) element.open = true;
  return element;
}

/** Change a scrolling element, and stay at its end unless the reader has scrolled away. */
export function keepingEnd(element, change) {
  const atEnd = element.scrollHeight - element.scrollTop - element.clientHeight < 60;
  change();
  if (atEnd) element.scrollTop = element.scrollHeight;
}

/** A function that runs `work` once before the next paint, however often it is called. */
export function oncePerPaint(work) {
  let due = false;
  return () => {
    if (due) return;
    due = true;
    requestAnimationFrame(() => {
      due = false;
      work();
    });
  };
}

// Builds elements. Strings always become text nodes, so no name is ever parsed as markup.

export const byId = (id) => document.getElementById(id);

const isPresent = (value) => value !== null && value !== undefined && value !== false;
const nodes = (children) => children.flat(Infinity).filter(isPresent);

const postponed = new Map(); // For each element that the reader is using, this has its newest children.
let pressedLink = null;

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (isPresent(value)) element.setAttribute(name, value);
  }
  element.append(...nodes(children));
  return element;
}

export function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Makes an element's children equal to the fresh ones, and keeps those that are there where it can. */
function patch(parent, fresh) {
  const old = [...parent.childNodes];
  fresh.forEach((node, index) => {
    const kept = old[index];
    if (!kept) parent.append(node);
    else if (kept.isEqualNode(node)) return;
    else if (kept.nodeName !== node.nodeName || node instanceof Text) kept.replaceWith(node);
    else {
      for (const name of kept.getAttributeNames()) if (!node.hasAttribute(name)) kept.removeAttribute(name);
      for (const { name, value } of node.attributes) kept.setAttribute(name, value);
      patch(kept, [...node.childNodes]);
    }
  });
  for (const node of old.slice(fresh.length)) node.remove();
}

/** Figures stand still under selected text and under a link that is being clicked. */
function isInUse(element) {
  const selection = getSelection();
  const hasSelection = !selection.isCollapsed && selection.containsNode(element, true);
  return byId("dashboard").contains(element) && (hasSelection || element.contains(pressedLink));
}

function update(parent, fresh) {
  if (isInUse(parent)) postponed.set(parent, fresh);
  else {
    postponed.delete(parent);
    const key = parent.contains(document.activeElement) ? document.activeElement.dataset.key : undefined;
    patch(parent, fresh);
    if (key !== undefined && document.activeElement.dataset.key !== key) {
      parent.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
    }
  }
  byId("held").hidden = !postponed.size || getSelection().isCollapsed;
}

function catchUp() {
  for (const [parent, fresh] of postponed) update(parent, fresh);
}

/** Gives an element these children. The focus stays with the child that has the same `data-key`. */
export function show(id, ...children) {
  update(
    byId(id),
    nodes(children).map((child) => (child instanceof Node ? child : new Text(child))),
  );
}

/** A table whose columns are [class, title] pairs, and whose rows are {cells, ...attributes}. */
export function table(columns, rows, attributes = {}) {
  const line = ({ cells, ...own }) =>
    html(
      "tr",
      own,
      columns.map(([name]) => html("td", { class: name }, cells[name])),
    );
  const head = html(
    "tr",
    {},
    columns.map(([name, title]) => html("th", { class: name, scope: "col" }, title)),
  );
  return html("table", attributes, html("thead", {}, head), html("tbody", {}, rows.map(line)));
}

export const message = (...words) => html("p", { class: "empty" }, html("span", {}, words));

/** A fraction as an SVG length. */
export const percent = (fraction) => `${(100 * Math.min(Math.max(fraction, 0), 1)).toFixed(2)}%`;

function release() {
  pressedLink = null;
  setTimeout(catchUp); // The click comes first.
}

document.addEventListener("selectionchange", catchUp);
document.addEventListener("pointerdown", (event) => (pressedLink = event.target.closest("a")));
document.addEventListener("pointerup", release);
document.addEventListener("pointercancel", release);
// A drag that selects some of a link's text ends with a click, which must not follow the link.
document.addEventListener("click", (event) => {
  const [link, selection] = [event.target.closest("a"), getSelection()];
  if (link && event.detail && !selection.isCollapsed && selection.containsNode(link, true)) event.preventDefault();
});

// Builds elements. Strings always become text nodes, so no name is ever parsed as markup.

export const byId = (id) => document.getElementById(id);

const isPresent = (value) => value !== null && value !== undefined && value !== false;
const nodes = (children) => children.flat(Infinity).filter(isPresent);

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

/** Replace an element's children if they differ. The focus returns to the child with the same `data-key`. */
export function show(id, ...children) {
  const parent = byId(id);
  const fresh = nodes(children).map((child) => (child instanceof Node ? child : new Text(child)));
  const old = parent.childNodes;
  if (fresh.length === old.length && fresh.every((node, index) => node.isEqualNode(old[index]))) return;
  const key = parent.contains(document.activeElement) ? document.activeElement.dataset.key : undefined;
  parent.replaceChildren(...fresh);
  if (key !== undefined) parent.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}

/** A table whose columns are [class, title] pairs, and whose rows are {cells, ...attributes}. */
export function table(columns, rows) {
  const line = ({ cells, ...attributes }) =>
    html("tr", attributes, columns.map(([name]) => html("td", { class: name }, cells[name])));
  const head = html("tr", {}, columns.map(([name, title]) => html("th", { class: name, scope: "col" }, title)));
  return html("table", {}, html("thead", {}, head), html("tbody", {}, rows.map(line)));
}

/** A fraction as an SVG length. */
export const percent = (fraction) => `${(100 * Math.min(Math.max(fraction, 0), 1)).toFixed(2)}%`;

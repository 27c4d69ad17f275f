// Builds and updates elements. Strings only ever become text, never markup.

import { gradeOf, percent, shortId } from "./words.js";

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** `element("span.badge", {title}, "text", child)`. Empty children are left out. */
export function element(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  if (classes.length) node.className = classes.join(" ");
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined) setAttribute(node, name, value);
  }
  node.append(...present(children));
  return node;
}

/** Changes what differs, so that focus, selected text and a click under way survive a tick. */
export function render(parent, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  wanted.forEach((node, place) => {
    const old = parent.childNodes[place];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (!old.isEqualNode(node)) update(old, node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function update(old, node) {
  if (old instanceof Text) {
    old.data = node.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!node.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) !== value) setAttribute(old, name, value);
  }
  render(old, ...node.childNodes);
}

function setAttribute(node, name, value) {
  // The content security policy forbids the style attribute, but not the style object.
  if (name === "style") node.style.cssText = value;
  else node.setAttribute(name, value);
}

export const symbolAddress = (sidc) => `static/symbols/${sidc}.svg`;

export const symbolImage = (sidc, alt = "") =>
  element("span.symbol", {}, sidc && element("img", { src: symbolAddress(sidc), alt }));

export const idLabel = (id) => element("span.id", { title: id }, shortId(id));

export const confidenceLabel = (confidence) =>
  typeof confidence === "number" && element(`span.confidence.${gradeOf(confidence)}`, { title: "Confidence" }, percent(confidence));

/** Calls `choose(id)` for a click on anything inside `parent` that has a `data-id`. */
export function onChoice(parent, choose) {
  parent.addEventListener("click", (event) => {
    const target = event.target.closest("[data-id]");
    if (target) choose(target.dataset.id);
  });
}

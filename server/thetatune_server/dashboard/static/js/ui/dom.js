// Creates and updates elements. Users' text only ever becomes text nodes.

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/** Brings the page's panels up to date with the server's HTML for them, matching them by id. */
export function updatePanels(html) {
  const { content } = Object.assign(document.createElement("template"), { innerHTML: html });
  for (const fresh of content.querySelectorAll("[data-panel]")) {
    const shown = document.getElementById(fresh.id);
    if (shown) morph(shown, fresh);
  }
}

// Changes only what differs, which preserves focus, selected text, scroll positions and open <details>.
function morph(shown, fresh) {
  if (shown.nodeType !== Node.ELEMENT_NODE) {
    if (shown.nodeValue !== fresh.nodeValue) shown.nodeValue = fresh.nodeValue;
    return;
  }
  if (fresh.hasAttribute("data-drawn")) return; // a chart has been drawn inside it
  for (const name of shown.getAttributeNames()) {
    if (!fresh.hasAttribute(name) && name !== "open" && name !== "style") shown.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  }
  morphChildren(shown, fresh);
}

function morphChildren(shown, fresh) {
  const byId = new Map([...shown.children].filter((child) => child.id).map((child) => [child.id, child]));
  let next = shown.firstChild;
  for (const wanted of [...fresh.childNodes]) {
    const known = wanted.id ? byId.get(wanted.id) : next?.id ? null : next;
    if (known?.nodeName !== wanted.nodeName) {
      shown.insertBefore(wanted, next);
      continue;
    }
    while (next !== known) next = discard(next);
    byId.delete(known.id);
    morph(known, wanted);
    next = known.nextSibling;
  }
  while (next) next = discard(next);

  function discard(node) {
    const after = node.nextSibling;
    byId.delete(node.id);
    node.remove();
    return after;
  }
}

// Building the page and wording numbers. Text only ever enters the page as text nodes.

export const UNKNOWN = "–";
const FETCH_TIMEOUT_MS = 4000;

export const byId = (id) => document.getElementById(id);
export const known = Number.isFinite;

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

// Leaves alone what has not changed, so that a selection survives and a screen reader does not repeat itself.
export function fill(parent, children) {
  const old = parent.childNodes;
  if (old.length !== children.length || children.some((child, i) => !child.isEqualNode(old[i])))
    parent.replaceChildren(...children);
}

// Each row is a label, a value, and perhaps a remark and a tone.
export function fillFacts(id, rows) {
  fill(byId(id), rows.map(([label, value, remark, tone]) => element("div", tone,
    element("dt", "", label), element("dd", "", value), ...(remark ? [element("dd", "remark", remark)] : []))));
}

// A row of buttons of which one is pressed, at first the first.
export function offerChoice(id, labels, onChoice) {
  const buttons = labels.map((label) => element("button", "", label));
  const press = (index) => buttons.forEach((button, i) => button.setAttribute("aria-pressed", i === index));
  buttons.forEach((button, index) => button.addEventListener("click", () => {
    press(index);
    onChoice(index);
  }));
  press(0);
  byId(id).replaceChildren(...buttons);
}

export function quantity(number, decimals, unit) {
  if (!known(number)) return UNKNOWN;
  const digits = Math.abs(number).toFixed(decimals);
  return `${number < 0 && Number(digits) ? "−" : ""}${digits}${unit ? `\u00a0${unit}` : ""}`;
}

// Watts and watt-hours, with the prefix that suits them.
export function scaled(number, unit) {
  if (!known(number) || Math.abs(number) < 1e3) return quantity(number, 0, unit);
  const [size, prefix] = Math.abs(number) < 1e6 ? [number / 1e3, "k"] : [number / 1e6, "M"];
  return quantity(size, Math.abs(size) < 10 ? 2 : 1, prefix + unit);
}

export function duration(seconds) {
  if (!known(seconds)) return UNKNOWN;
  const minutes = Math.round(seconds / 60), hours = Math.floor(minutes / 60);
  if (hours >= 48) return `${Math.round(hours / 24)} days`;
  return hours ? `${hours} h ${minutes % 60} min` : `${minutes} min`;
}

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const codeInWords = (code) => sentence(code.replaceAll("_", " ").replace(/^afe /, "monitor chip: "));
const clockTime = (time) => new Date(time).toLocaleTimeString([], { hourCycle: "h23" });
export const dayAndTime = (time) =>
  `${new Date(time).toLocaleDateString([], { month: "short", day: "numeric" })}, ${clockTime(time)}`;

// The body as text. A server that hangs counts as gone.
export async function download(path, timeoutMs = FETCH_TIMEOUT_MS) {
  const response = await fetch(path, { signal: AbortSignal.timeout(timeoutMs) });
  const body = await response.text();
  if (!response.ok) throw new Error(body);
  return body;
}

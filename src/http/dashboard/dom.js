// Builds the page from nodes only, so that a name can never become markup.

/** @typedef {Node | string | null | undefined | false} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {...Child} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  fill(node, ...children);
  return node;
}

/** @type {(node: Element, ...children: Child[]) => void} */
export function fill(node, ...children) {
  node.replaceChildren(...children.filter((child) => typeof child === "string" || child instanceof Node));
}

/** @type {(title: string, ...children: Child[]) => HTMLElement} */
export function card(title, ...children) {
  return element("section", { className: "card" }, element("h2", {}, title), ...children);
}

/** @type {(pairs: string[][]) => HTMLElement} */
export function figures(pairs) {
  return element("dl", { className: "figures" }, ...pairs.map(([term, value]) => element("div", {}, element("dt", {}, term), element("dd", {}, value))));
}

/**
 * A table whose first column names the rows, and whose others are numbers.
 * @type {(label: string, titles: string[], rows: string[][]) => HTMLElement}
 */
export function numberTable(label, titles, rows) {
  const head = element("tr", {}, ...titles.map((title, column) => element("th", { className: column ? "number" : "" }, title)));
  const lines = rows.map(([name, ...cells]) => element("tr", {}, element("th", { scope: "row" }, name), ...cells.map((cell) => element("td", { className: "number" }, cell))));
  return scrolling(label, element("table", {}, element("thead", {}, head), element("tbody", {}, ...lines)));
}

/** @type {(status: string) => HTMLElement} */
export function badge(status) {
  return element("span", { className: `status ${status}` }, status);
}

/** @type {() => HTMLElement} */
export function errorLine() {
  return element("p", { className: "error", role: "alert" });
}

/** @type {(line: HTMLElement, error: unknown) => void} */
export function showError(line, error) {
  line.textContent = error instanceof Error ? error.message : String(error);
}

/**
 * Runs `action` unless it is running, and puts a failure on `line`. Disabling the button would drop the focus.
 * @type {(button: HTMLElement, line: HTMLElement, action: () => Promise<unknown>) => Promise<void>}
 */
async function runOnce(button, line, action) {
  if (button.ariaDisabled === "true") return;
  button.ariaDisabled = "true";
  line.textContent = "";
  await action().catch((error) => showError(line, error));
  button.ariaDisabled = null;
}

/** @type {(label: string, line: HTMLElement, action: () => Promise<unknown>, className?: string) => HTMLButtonElement} */
export function actionButton(label, line, action, className = "") {
  const button = element("button", { type: "button", className }, label);
  button.onclick = () => runOnce(button, line, action);
  return button;
}

/** @type {(label: string, line: HTMLElement, action: () => Promise<unknown>, ...children: Child[]) => HTMLFormElement} */
export function actionForm(label, line, action, ...children) {
  const button = element("button", { type: "submit", className: "primary" }, label);
  const form = element("form", {}, ...children, button);
  form.onsubmit = (event) => {
    event.preventDefault();
    runOnce(button, line, action);
  };
  // The browser cannot point at a faulty field that is folded away.
  form.addEventListener("invalid", ({ target }) => /** @type {Element} */ (target).closest("details")?.setAttribute("open", ""), true);
  return form;
}

let fieldCount = 0;

/** @type {(label: string, control: HTMLElement, note?: HTMLElement) => HTMLElement} */
export function field(label, control, note) {
  control.id = `field-${++fieldCount}`;
  if (note) control.setAttribute("aria-describedby", (note.id = `${control.id}-note`));
  return element("div", { className: "field" }, element("label", { htmlFor: control.id }, label), control, note);
}

/** @type {(choices: string[][], chosen?: string, name?: string) => HTMLSelectElement} */
export function select(choices, chosen = "", name = "") {
  return element("select", { name }, ...choices.map(([value, label]) => element("option", { value, selected: value === chosen }, label)));
}

/**
 * Takes no comma, which some mean as a decimal mark and some as a separator of thousands.
 * @type {(properties: Partial<HTMLInputElement>) => HTMLInputElement}
 */
export function numberInput(properties) {
  const [pattern, title] = [String.raw`\s*(\d+\.?\d*|\.\d+)([eE][\-+]?\d+)?\s*`, "A number without separators, such as 100000 or 0.0004"];
  return element("input", { inputMode: "decimal", pattern, title, ...properties });
}

/**
 * Lets a wide table scroll sideways, also by keyboard.
 * @type {(label: string, table: HTMLElement) => HTMLElement}
 */
export function scrolling(label, table) {
  return element("div", { className: "scroll", tabIndex: 0, role: "group", ariaLabel: label }, table);
}

/** @type {(share: number, kind: string) => HTMLElement} */
export function bar(share, kind) {
  const filled = element("div", { className: `bar ${kind}` });
  filled.style.width = `${100 * Math.min(Math.max(share || 0, 0), 1)}%`;
  return element("div", { className: "track" }, filled);
}

/** @type {(value: number) => string} */
export function count(value) {
  return value.toLocaleString("en-US");
}

/** @type {(value: number, digits?: number) => string} */
export function figure(value, digits = 5) {
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e12)) return value.toExponential(Math.min(digits, 3) - 1);
  return value.toLocaleString("en-US", { maximumSignificantDigits: digits });
}

/** @type {(share: number) => string} */
export function percent(share) {
  return `${(100 * Math.max(share, 0)).toFixed(1)}%`;
}

/**
 * Rounded up, so that it stays a bound.
 * @type {(gap: number) => string}
 */
export function gapPercent(gap) {
  return percent(Math.ceil(1000 * gap) / 1000);
}

/** A possible gain under this part of the revenue is not worth acting on. The command line's reports use the same. */
const FUTILE_SHARE = 1e-5;

/**
 * Whether no plan gains anything worth having. The gap is then a ratio of two amounts near 0, and would only alarm.
 * @type {(result: import("./api.js").Solution) => boolean}
 */
export function hasNothingToGain({ upper_bound, baseline, leaders_objective: reference = baseline, warnings = [] }) {
  return upper_bound - reference <= FUTILE_SHARE * Math.abs(reference) || warnings.some(({ code }) => code === "settled");
}

/**
 * A job's gap, unless it is a part of next to nothing.
 * @type {(progress: import("./api.js").Progress) => string}
 */
export function gapText({ objective, upper_bound, gap, gain_gap = gap }) {
  const isFutile = gain_gap > 0 && (upper_bound - objective) / gain_gap <= FUTILE_SHARE * Math.abs(objective);
  return isFutile ? "nothing to gain" : gapPercent(gain_gap);
}

/** @type {(milliseconds: number) => Promise<void>} */
export function sleep(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** @type {(name: string, content: BlobPart) => void} */
export function download(name, content) {
  const href = URL.createObjectURL(new Blob([content]));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** @type {(texts: string[]) => HTMLElement | false} */
export function warningList(texts) {
  const items = [...new Set(texts)].slice(0, 50).map((text) => element("li", {}, text));
  return items.length > 0 && element("div", { className: "warnings" }, element("h2", {}, "Warnings"), element("ul", {}, ...items));
}

/**
 * New nodes would drop the focus, so it goes to the one that has the same id.
 * @type {(node: Element, ...children: Child[]) => void}
 */
export function refill(node, ...children) {
  const focused = node.contains(document.activeElement) ? document.activeElement?.id : undefined;
  fill(node, ...children);
  if (focused) document.getElementById(focused)?.focus();
}

/**
 * Repeats `refresh` while the page is open and in sight.
 * @type {(signal: AbortSignal, line: HTMLElement, refresh: () => Promise<unknown>) => Promise<void>}
 */
export async function keepCurrent(signal, line, refresh) {
  while (!signal.aborted) {
    if (!document.hidden) await refresh().catch((fault) => showError(line, fault));
    await sleep(1000);
  }
}

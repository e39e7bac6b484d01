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
 * A button that is disabled while its action runs, and puts a failure on `line`.
 * @type {(label: string, line: HTMLElement, action: () => Promise<unknown>, className?: string) => HTMLButtonElement}
 */
export function actionButton(label, line, action, className = "") {
  const button = element("button", { type: "button", className }, label);
  button.onclick = async () => {
    button.disabled = true;
    line.textContent = "";
    await action().catch((error) => showError(line, error));
    button.disabled = false;
  };
  return button;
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

/** @type {(milliseconds: number) => Promise<void>} */
export function sleep(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

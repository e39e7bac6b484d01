// Charts of a result. Each shows a bounded number of marks, however many variables there are.

import { element, figure, percent } from "./dom.js";

/** @typedef {import("./api.js").Solution} Solution */
/** @typedef {import("./api.js").Progress} Progress */

/** @type {(rows: {label: string, value: number, text: string, kind?: string}[]) => HTMLElement} */
function bars(rows) {
  const longest = Math.max(...rows.map((row) => row.value), Number.MIN_VALUE);
  const cells = rows.flatMap(({ label, value, text, kind }) => {
    const bar = element("div", { className: `bar ${kind ?? ""}` });
    bar.style.width = `${(100 * Math.max(value, 0)) / longest}%`;
    return [element("span", { className: "name", title: label }, label), element("div", {}, bar), element("span", {}, text)];
  });
  return element("div", { className: "bars" }, ...cells);
}

/** @type {(result: Solution) => HTMLElement} */
export function liftChart(result) {
  /** @type {(label: string, value: number | undefined, kind: string) => Parameters<typeof bars>[0]} */
  const row = (label, value, kind) => (value === undefined ? [] : [{ label, value: value - result.baseline, text: figure(value - result.baseline), kind }]);
  return bars([...row("Even split", result.uniform_objective, "plain"), ...row("This allocation", result.objective, ""), ...row("Upper bound", result.upper_bound, "bound")]);
}

/**
 * The indices of the variables that have variance, largest first.
 * @type {(result: Solution) => number[]}
 */
export function ranking({ variances }) {
  return [...variances.keys()].filter((index) => variances[index] > 0).sort((a, b) => variances[b] - variances[a]);
}

/** @type {(result: Solution, index: number) => string} */
export function nameOf(result, index) {
  return result.names?.[index] ?? String(index);
}

/** @type {(result: Solution, order: number[]) => HTMLElement} */
export function varianceChart(result, order) {
  /** @type {(indices: number[]) => number} */
  const sum = (indices) => indices.reduce((total, index) => total + result.variances[index], 0);
  const [total, shown, rest] = [sum(order), order.slice(0, 15), order.slice(15)];
  const rows = shown.map((index) => {
    const value = result.variances[index];
    return { label: nameOf(result, index), value, text: `${figure(value, 3)} (${percent(value / total)})` };
  });
  const others = rest.length > 0 ? `${figure(rest.length, 9)} more share ${percent(sum(rest) / total)}. ` : "";
  const sleepers = `${figure(result.variances.length - order.length, 9)} of ${figure(result.variances.length, 9)} get none.`;
  return element("div", {}, bars(rows), element("p", { className: "muted" }, others + sleepers));
}

/** @type {(result: Solution, order: number[]) => HTMLElement} */
export function correlationChart(result, order) {
  const { factor, variances } = result;
  if (!factor) return element("p", { className: "muted" }, "None: the variables of this allocation are independent.");
  const shown = order.slice(0, 8);
  /** @type {(a: number, b: number) => HTMLElement} */
  const cell = (a, b) => {
    const covariance = factor[a].reduce((sum, loading, column) => sum + loading * factor[b][column], 0);
    const value = a === b ? 1 : covariance / Math.sqrt(variances[a]) / Math.sqrt(variances[b]);
    const node = element("td", {}, value.toFixed(2));
    node.style.background = `color-mix(in srgb, var(${value < 0 ? "--bound" : "--accent"}) ${Math.round(50 * Math.abs(value))}%, transparent)`;
    return node;
  };
  const head = element("tr", {}, element("th"), ...shown.map((_, place) => element("th", {}, String(place + 1))));
  const rows = shown.map((a, place) => element("tr", {}, element("th", { className: "name" }, `${place + 1}. ${nameOf(result, a)}`), ...shown.map((b) => cell(a, b))));
  const table = element("table", { className: "matrix" }, element("thead", {}, head), element("tbody", {}, ...rows));
  return element("div", { className: "scroll" }, table);
}

/** @type {(tag: string, attributes: Record<string, string | number>, ...children: (Node | string)[]) => SVGElement} */
function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  node.append(...children);
  return node;
}

/** @type {(points: Progress[], baseline: number) => HTMLElement} */
export function historyChart(points, baseline) {
  const last = points.at(-1);
  if (!last) return element("p", { className: "muted" }, "Nothing yet.");
  const [width, height, left, bottom] = [window.innerWidth < 500 ? 340 : 520, 210, 58, 186];
  // The first bound can be many times the last, and would flatten the rest.
  const highest = Math.min(Math.max(...points.map((point) => point.upper_bound)) - baseline, 1.5 * (last.upper_bound - baseline)) || 1;
  const decade = 10 ** Math.floor(Math.log10(highest / 4));
  const step = decade * ([1, 2, 5].find((multiple) => multiple * decade >= highest / 4) ?? 10);
  const steps = Math.ceil(highest / step);
  const end = Math.max(last.seconds, 1e-5);
  const [from, to] = [Math.max(Math.floor(Math.log10(Math.min(points[0].seconds, end / 10))), Math.ceil(Math.log10(end)) - 5), Math.log10(end) + 0.05];
  /** @type {(seconds: number) => number} */
  const x = (seconds) => left + ((width - left - 14) * Math.max(Math.log10(seconds) - from, 0)) / (to - from);
  /** @type {(lift: number) => number} */
  const y = (lift) => Math.max(bottom - ((bottom - 10) * lift) / (steps * step), -5);

  const marks = [];
  for (let tick = 0; tick <= steps; tick++) {
    marks.push(shape("line", { class: "grid", x1: left, x2: width, y1: y(tick * step), y2: y(tick * step) }));
    marks.push(shape("text", { x: left - 6, y: y(tick * step) + 4, "text-anchor": "end" }, figure(tick * step, 3)));
  }
  for (let power = from; power <= to; power++) {
    const label = power < 0 ? `${figure(10 ** (power + 3))} ms` : `${10 ** power} s`;
    marks.push(shape("text", { x: x(10 ** power), y: height - 6, "text-anchor": "middle" }, label));
  }
  for (const [field, kind] of /** @type {const} */ ([["upper_bound", "line bound"], ["objective", "line"]])) {
    const moves = points.map((point, place) => `${place ? "H" : "M"}${x(point.seconds)}${place ? "V" : " "}${y(point[field] - baseline)}`);
    marks.push(shape("path", { class: kind, d: `${moves.join("")}H${width}` }));
  }
  const chart = shape("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Lift of the objective and of the bound over time" }, ...marks);
  const legend = element("p", { className: "row" }, element("span", { className: "key" }, "━ objective"), element("span", { className: "key bound" }, "━ upper bound"));
  return element("div", {}, chart, legend);
}

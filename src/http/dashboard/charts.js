// Charts of a result. Each shows a bounded number of marks, however many variables there are.

import { bar, element, figure, numberTable, percent, scrolling } from "./dom.js";
import { nameOf } from "./plan.js";

/** @typedef {import("./api.js").Solution} Solution */

const [HEIGHT, BOTTOM] = [210, 186];
/** No character of a label is wider. */
const CHARACTER = 8;

/** @type {(result: Solution) => HTMLElement} */
export function liftChart({ baseline, uniform_objective, objective, upper_bound }) {
  /** @type {(label: string, value: number | undefined, kind: string) => HTMLElement[]} */
  const row = (label, value, kind) =>
    value === undefined ? [] : [element("span", {}, label), bar((value - baseline) / (upper_bound - baseline), kind), element("span", {}, figure(value - baseline))];
  return element("div", { className: "bars" }, ...row("Even split", uniform_objective, "plain"), ...row("This plan", objective, ""), ...row("Upper bound", upper_bound, "bound"));
}

/** @type {(result: Solution, factor: number[][], order: number[]) => HTMLElement} */
export function correlationChart(result, factor, order) {
  const shown = order.slice(0, 8);
  /** @type {(a: number, b: number) => HTMLElement} */
  const cell = (a, b) => {
    const covariance = factor[a].reduce((sum, loading, column) => sum + loading * factor[b][column], 0);
    const value = a === b ? 1 : covariance / Math.sqrt(result.variances[a]) / Math.sqrt(result.variances[b]);
    const node = element("td", {}, value.toFixed(2));
    node.style.background = `color-mix(in srgb, var(${value < 0 ? "--bound" : "--accent"}) ${Math.round(40 * Math.abs(value))}%, transparent)`;
    return node;
  };
  const head = element("tr", {}, element("td"), ...shown.map((_, place) => element("th", {}, String(place + 1))));
  /** @type {(index: number, place: number) => HTMLElement} */
  const title = (index, place) => element("th", { scope: "row" }, element("span", { className: "name" }, `${place + 1}. ${nameOf(result, index)}`));
  const rows = shown.map((a, place) => element("tr", {}, title(a, place), ...shown.map((b) => cell(a, b))));
  return scrolling("Correlations", element("table", { className: "matrix" }, element("thead", {}, head), element("tbody", {}, ...rows)));
}

/** @type {(tag: string, attributes: Record<string, string | number>, ...children: (Node | string)[]) => SVGElement} */
function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  node.append(...children);
  return node;
}

/**
 * Round numbers from 0 to `highest` or just past it.
 * @type {(highest: number) => number[]}
 */
function ticks(highest) {
  const quarter = (highest > 0 ? highest : 1) / 4;
  const decade = 10 ** Math.floor(Math.log10(quarter));
  const step = decade * ([1, 2, 5].find((multiple) => multiple * decade >= quarter) ?? 10);
  return Array.from({ length: Math.ceil((4 * quarter) / step) + 1 }, (_, tick) => tick * step);
}

/**
 * A chart's width, and its upright axis, which leaves room for its longest label.
 * @type {(highest: number, unit?: string) => {width: number, left: number, y: (lift: number) => number, marks: SVGElement[]}}
 */
function valueAxis(highest, unit = "") {
  const [width, lifts] = [window.innerWidth < 500 ? 340 : 520, ticks(highest)];
  const labels = lifts.map((lift) => figure(lift, 3) + unit);
  const left = 10 + CHARACTER * Math.max(2, ...labels.map((label) => label.length));
  /** @type {(lift: number) => number} */
  const y = (lift) => Math.max(BOTTOM - ((BOTTOM - 10) * lift) / Math.max(...lifts), -5);
  const marks = lifts.flatMap((lift, place) => [
    shape("line", { class: "grid", x1: left, x2: width, y1: y(lift), y2: y(lift) }),
    shape("text", { x: left - 6, y: y(lift) + 4, "text-anchor": "end" }, labels[place]),
  ]);
  return { width, left, y, marks };
}

/** @type {(x: number, text: string) => SVGElement} */
function bottomLabel(x, text) {
  return shape("text", { x, y: HEIGHT - 6, "text-anchor": "middle" }, text);
}

/** @type {(description: string, width: number, marks: SVGElement[], keys: string[][]) => HTMLElement} */
function chart(description, width, marks, keys) {
  const legend = element("p", { className: "row" }, ...keys.map(([label, kind]) => element("span", { className: `key ${kind}` }, label)));
  return element("div", {}, shape("svg", { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": description }, ...marks), legend);
}

/** @type {(curve: import("./api.js").CurvePoint[], baseline: number) => HTMLElement} */
export function curveChart(curve, baseline) {
  const series = /** @type {const} */ ([["objective", "best plan", ""], ["upper_bound", "upper bound", "bound"], ["uniform_objective", "even split", "plain"]]);
  const { width, left, y, marks } = valueAxis(Math.max(...curve.map((point) => point.upper_bound)) - baseline);
  const budgets = ticks(curve[curve.length - 1].budget);
  const margin = 4 + (CHARACTER * figure(Math.max(...budgets), 3).length) / 2;
  /** @type {(budget: number) => number} */
  const x = (budget) => left + ((width - left - margin) * budget) / Math.max(...budgets);
  marks.push(...budgets.map((budget) => bottomLabel(x(budget), figure(budget, 3))));
  for (const [name, , kind] of series) {
    const known = curve.flatMap((point) => (point[name] === undefined ? [] : [[x(point.budget), y(point[name] - baseline)]]));
    marks.push(shape("polyline", { class: `line ${kind}`, points: known.join(" ") }));
    if (name === "objective") marks.push(...known.map(([cx, cy]) => shape("circle", { class: "dot", cx, cy, r: 3.5 })));
  }
  /** @type {(value: number | undefined) => string} */
  const lift = (value) => (value === undefined ? "" : figure(value - baseline, 4));
  const rows = curve.map((point) => [figure(point.budget, 9), ...series.map(([name]) => lift(point[name]))]);
  const numbers = element("details", {}, element("summary", {}, "As numbers"), numberTable("Lift by budget", ["Budget", ...series.map(([, label]) => label)], rows));
  return element("div", {}, chart("Lift against budget", width, marks, series.map(([, label, kind]) => [label, kind])), numbers);
}

/** @type {(points: import("./api.js").Progress[], baseline: number) => HTMLElement} */
export function historyChart(points, baseline) {
  const last = points.at(-1);
  if (!last) return element("p", { className: "muted" }, "Nothing yet.");
  // The first bound can be many times the last, and would flatten the rest.
  const { width, left, y, marks } = valueAxis(Math.min(Math.max(...points.map((point) => point.upper_bound)) - baseline, 1.5 * (last.upper_bound - baseline)));
  const end = Math.max(last.seconds, 1e-5);
  const [from, to] = [Math.max(Math.floor(Math.log10(Math.min(points[0].seconds, end / 10))), Math.ceil(Math.log10(end)) - 5), Math.log10(end) + 0.05];
  /** @type {(seconds: number) => number} */
  const x = (seconds) => left + ((width - left - 26) * Math.max(Math.log10(seconds) - from, 0)) / (to - from);
  for (let power = from; power <= to; power++) marks.push(bottomLabel(x(10 ** power), power < 0 ? `${figure(10 ** (power + 3))} ms` : `${10 ** power} s`));
  for (const [name, kind] of /** @type {const} */ ([["objective", "line"], ["upper_bound", "line bound"]])) {
    const moves = points.map((point, place) => `${place ? "H" : "M"}${x(point.seconds)}${place ? "V" : " "}${y(point[name] - baseline)}`);
    marks.push(shape("path", { class: kind, d: `${moves.join("")}H${width}` }));
  }
  return chart("Lift of the best plan and of the bound over time", width, marks, [["best plan", ""], ["upper bound", "bound"]]);
}

/**
 * An even split is left to the table where it would flatten the rest.
 * @type {(lines: {label: string, kind: string, regrets: number[]}[]) => HTMLElement}
 */
export function regretChart(lines) {
  /** @type {(some: typeof lines) => number} */
  const highest = (some) => 100 * Math.max(...some.flatMap(({ regrets }) => regrets));
  const others = lines.filter(({ kind }) => kind !== "plain");
  const shown = highest(lines) > 3 * highest(others) ? others : lines;
  const [{ width, left, y, marks }, rounds] = [valueAxis(highest(shown), "%"), lines[0].regrets.length];
  /** @type {(round: number) => number} */
  const x = (round) => left + 8 + ((width - left - 32) * (round - 1)) / Math.max(rounds - 1, 1);
  const labelled = new Set([1, ...ticks(rounds).filter((round) => Number.isInteger(round) && round > 1 && round <= rounds)]);
  marks.push(...[...labelled].map((round) => bottomLabel(x(round), figure(round))));
  for (const { kind, regrets } of shown) {
    const points = regrets.map((regret, place) => [x(place + 1), y(100 * regret)]);
    marks.push(shape("polyline", { class: `line ${kind}`, points: (rounds > 1 ? points : [points[0], [width, points[0][1]]]).join(" ") }));
  }
  return chart("Simulated regret by round", width, marks, shown.map(({ label, kind }) => [label, kind]));
}

const LINE_KINDS = ["", "bound", "leaders", "sharp", "plain"];

/**
 * The members that have had the most, over plans that come oldest first.
 * @type {(set: string, plans: import("./api.js").Shares[]) => HTMLElement}
 */
export function sharesChart(set, plans) {
  const shares = plans.map(({ sets }) => new Map(Object.entries(Object.hasOwn(sets, set) ? sets[set] : {})));
  /** @type {(name: string) => number} */
  const most = (name) => Math.max(...shares.map((members) => members.get(name) ?? 0));
  const names = [...new Set(shares.flatMap((members) => [...members.keys()]))].sort((a, b) => most(b) - most(a)).slice(0, LINE_KINDS.length);
  const { width, left, y, marks } = valueAxis(100, "%");
  const labels = plans.map(({ period, version }) => period ?? `version ${version}`);
  const margin = 4 + (CHARACTER * Math.max(...labels.map(({ length }) => length))) / 2;
  const start = Math.max(left + 8, margin);
  /** @type {(place: number) => number} */
  const x = (place) => start + ((width - start - margin) * place) / Math.max(plans.length - 1, 1);
  marks.push(...[...new Set([0, plans.length - 1])].map((place) => bottomLabel(x(place), labels[place])));
  for (const [rank, name] of names.entries()) {
    const points = shares.map((members, place) => [x(place), y(100 * (members.get(name) ?? 0))]);
    marks.push(shape("polyline", { class: `line ${LINE_KINDS[rank]}`, points: (plans.length > 1 ? points : [points[0], [width, points[0][1]]]).join(" ") }));
  }
  const rows = shares.map((members, place) => [labels[place], ...names.map((name) => percent(members.get(name) ?? 0))]);
  const numbers = element("details", {}, element("summary", {}, "As numbers"), numberTable(`Shares of ${set} by period`, ["After", ...names], rows));
  const drawn = chart(`Shares of ${set} over time`, width, marks, names.map((name, rank) => [name, `name ${LINE_KINDS[rank]}`]));
  return element("div", {}, element("h3", { className: "name" }, set), drawn, numbers);
}

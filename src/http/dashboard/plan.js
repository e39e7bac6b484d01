// Who gets what: a result's rows, for the page and for a spreadsheet.

import { bar, count, element, figure, percent, scrolling } from "./dom.js";

/** @typedef {import("./api.js").Instance} Instance */
/** @typedef {import("./api.js").Solution} Solution */
/** @typedef {{name: string, title: string, values: number[], show: (value: number) => string}} Column */

const SHOWN = 15;
const SHOWN_SHARES = 8;

/** @type {(result: Solution, index: number) => string} */
export function nameOf(result, index) {
  return result.names?.[index] ?? String(index);
}

/**
 * The indices of the variables that get something, largest first.
 * @type {(result: Solution) => number[]}
 */
export function ranking(result) {
  const amounts = result.observations ?? result.variances;
  return [...amounts.keys()].filter((index) => amounts[index] > 0).sort((a, b) => amounts[b] - amounts[a]);
}

/**
 * Those of `varalloc solve --format csv`, but for the name and the win shares.
 * @type {(instance: Instance, result: Solution) => Column[]}
 */
function columnsOf({ means, learning }, { variances, observations }) {
  /** @type {(name: string, title: string, values: number[] | undefined, show?: Column["show"]) => Column[]} */
  const column = (name, title, values, show = (value) => figure(value, 3)) => (values ? [{ name, title, values, show }] : []);
  if (!learning) return [...column("variance", "Variance", variances), ...column("sd", "Sd", variances.map(Math.sqrt))];
  return [
    ...column("impressions", "Impressions so far", learning.impressions, count),
    ...column("clicks", "Clicks so far", learning.clicks, count),
    ...column("rate", "Rate", means),
    ...column("rate_sd", "Sd of the rate", learning.uncertainties.map(Math.sqrt)),
    ...column("new_impressions", "New impressions", observations, count),
  ];
}

/** @type {(instance: Instance, result: Solution, order: number[]) => HTMLElement} */
export function planTable(instance, result, order) {
  const columns = columnsOf(instance, result);
  const [amount] = columns.splice(instance.learning ? -1 : 0, 1);
  const [shown, rest, idle] = [order.slice(0, SHOWN), order.slice(SHOWN), amount.values.length - order.length];
  if (shown.length === 0) return element("p", {}, "Nobody gets any of the budget.");
  /** @type {(indices: number[]) => number} */
  const sum = (indices) => indices.reduce((total, index) => total + amount.values[index], 0);
  const total = sum(order);
  /** @type {(index: number) => HTMLElement} */
  const row = (index) =>
    element(
      "tr",
      {},
      element("th", { scope: "row" }, element("span", { className: "name" }, nameOf(result, index))),
      element("td", { className: "number strong" }, amount.show(amount.values[index])),
      element("td", { className: "share wide" }, element("div", {}, bar(amount.values[index] / amount.values[order[0]], ""), percent(amount.values[index] / total))),
      ...columns.map(({ values, show }) => element("td", { className: "number" }, show(values[index]))),
    );
  /** @type {(column: Column) => HTMLElement} */
  const title = (column) => element("th", { className: "number" }, column.title);
  const head = element("tr", {}, element("th", {}, "Name"), title(amount), element("th", { className: "wide" }, "Share"), ...columns.map(title));
  const sentences = [
    rest.length > 0 && `${count(rest.length)} more ${rest.length === 1 ? "gets" : "share"} ${percent(sum(rest) / total)}; the CSV lists all.`,
    idle > 0 && `${count(idle)} of ${count(amount.values.length)} ${idle === 1 ? "gets" : "get"} none.`,
  ];
  const table = element("table", {}, element("thead", {}, head), element("tbody", {}, ...shown.map(row)));
  return element("div", {}, scrolling("The largest amounts", table), element("p", { className: "muted" }, sentences.filter(Boolean).join(" ")));
}

/** @type {(result: Solution, before: number[], after: number[]) => HTMLElement} */
export function winShareTable(result, before, after) {
  /** @type {(index: number) => number} */
  const change = (index) => Math.abs(after[index] - before[index]);
  const shown = [...after.keys()].sort((a, b) => change(b) - change(a)).slice(0, SHOWN_SHARES);
  const longest = Math.max(...shown.flatMap((index) => [before[index], after[index]]), Number.MIN_VALUE);
  /** @type {(share: number, kind: string) => HTMLElement} */
  const cell = (share, kind) => element("td", { className: "share" }, element("div", {}, bar(share / longest, kind), `${figure(100 * share, 2)}%`));
  const rows = shown.map((index) => {
    const name = element("th", { scope: "row" }, element("span", { className: "name" }, nameOf(result, index)));
    return element("tr", {}, name, cell(before[index], "plain"), cell(after[index], ""));
  });
  const head = element("tr", {}, ...["Name", "Before", "After"].map((title) => element("th", {}, title)));
  const table = element("table", {}, element("thead", {}, head), element("tbody", {}, ...rows));
  const note = `The expected share of all auctions that each wins${after.length > shown.length ? ", for those that change most" : ""}.`;
  return element("div", {}, scrolling("Win shares", table), element("p", { className: "muted" }, note));
}

/** @type {(instance: Instance, result: Solution) => string} */
export function toCsv(instance, result) {
  const { baseline_win_shares: before, win_shares: after } = result;
  const shares = before && after ? [{ name: "win_share_before", values: before }, { name: "win_share_after", values: after }] : [];
  const columns = [...columnsOf(instance, result), ...shares];
  const rows = result.variances.map((_, index) => {
    // A spreadsheet would run these as formulas.
    const name = nameOf(result, index).replace(/^(?=[\t\r\n]|\s*[=+\-@])/, "'");
    return `"${name.replaceAll('"', '""')}",${columns.map(({ values }) => values[index])}\r\n`;
  });
  return `\ufeffname,${columns.map(({ name }) => name)}\r\n${rows.join("")}`;
}

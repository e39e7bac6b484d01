// Who gets what of a budget.

import { bar, count, element, figure, percent, scrolling } from "./dom.js";

/** @typedef {import("./api.js").Row} Row */
/** @typedef {import("./api.js").Solution} Solution */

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

/** @type {Record<string, string>} Any other column is shown under its own name. */
const TITLES = { impressions: "Impressions so far", clicks: "Clicks so far", rate: "Rate", rate_sd: "Sd of the rate", new_impressions: "New impressions", variance: "Variance", sd: "Sd" };

/** @type {(rows: Row[], order: number[]) => HTMLElement} */
export function planTable(rows, order) {
  const amount = "new_impressions" in rows[0] ? "new_impressions" : "variance";
  const others = Object.keys(rows[0]).filter((name) => ![amount, "name"].includes(name) && !name.startsWith("win_share") && rows[0][name] !== null);
  const [shown, rest, idle] = [order.slice(0, SHOWN), order.slice(SHOWN), rows.length - order.length];
  if (shown.length === 0) return element("p", {}, "Nobody gets any of the budget.");
  /** @type {(indices: number[]) => number} */
  const sum = (indices) => indices.reduce((total, index) => total + rows[index][amount], 0);
  const total = sum(order);
  /** @type {(value: number) => string} */
  const show = (value) => (Number.isInteger(value) ? count(value) : figure(value, 3));
  /** @type {(row: Row) => HTMLElement} */
  const line = (row) =>
    element(
      "tr",
      {},
      element("th", { scope: "row" }, element("span", { className: "name" }, row.name)),
      element("td", { className: "number strong" }, show(row[amount])),
      element("td", { className: "share wide" }, element("div", {}, bar(row[amount] / rows[order[0]][amount], ""), element("span", {}, percent(row[amount] / total)))),
      ...others.map((name) => element("td", { className: "number" }, show(row[name]))),
    );
  /** @type {(name: string) => HTMLElement} */
  const title = (name) => element("th", { className: "number" }, TITLES[name] ?? name);
  const head = element("tr", {}, element("th", {}, "Name"), title(amount), element("th", { className: "wide" }, "Share"), ...others.map(title));
  const sentences = [
    rest.length > 0 && `${count(rest.length)} more ${rest.length === 1 ? "gets" : "share"} ${percent(sum(rest) / total)}; the CSV lists all.`,
    idle > 0 && `${count(idle)} of ${count(rows.length)} ${idle === 1 ? "gets" : "get"} none.`,
  ];
  const table = element("table", {}, element("thead", {}, head), element("tbody", {}, ...shown.map((index) => line(rows[index]))));
  return element("div", {}, scrolling("The largest amounts", table), element("p", { className: "muted" }, sentences.filter(Boolean).join(" ")));
}

/** @type {(result: Solution, before: number[], after: number[]) => HTMLElement} */
export function winShareTable(result, before, after) {
  /** @type {(index: number) => number} */
  const change = (index) => Math.abs(after[index] - before[index]);
  const shown = [...after.keys()].sort((a, b) => change(b) - change(a)).slice(0, SHOWN_SHARES);
  const longest = Math.max(...shown.flatMap((index) => [before[index], after[index]]), Number.MIN_VALUE);
  /** @type {(share: number, kind: string) => HTMLElement} */
  const cell = (share, kind) => element("td", { className: "share" }, element("div", {}, bar(share / longest, kind), element("span", {}, `${figure(100 * share, 2)}%`)));
  const rows = shown.map((index) => {
    const name = element("th", { scope: "row" }, element("span", { className: "name" }, nameOf(result, index)));
    return element("tr", {}, name, cell(before[index], "plain"), cell(after[index], ""));
  });
  const head = element("tr", {}, ...["Name", "Before", "After"].map((title) => element("th", {}, title)));
  const table = element("table", {}, element("thead", {}, head), element("tbody", {}, ...rows));
  const note = `The expected share of all auctions that each wins${after.length > shown.length ? ", for those that change most" : ""}.`;
  return element("div", {}, scrolling("Win shares", table), element("p", { className: "muted" }, note));
}

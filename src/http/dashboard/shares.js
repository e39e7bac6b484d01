// A serving plan: what it gains, and each set's shares beside its members' values. Only a page of it is drawn.

import { bar, count, element, field, figure, gapPercent, hasNothingToGain, percent, refill, scrolling } from "./dom.js";

/** @typedef {import("./api.js").Row} Row */
/** @typedef {import("./api.js").Serving} Serving */
/** @typedef {import("./api.js").Solution} Solution */
/** @typedef {{name: string, members: Row[], explored: number}} Auction */

const [PAGE_ROWS, MOST_MEMBERS] = [40, 30];
/** A 95% range reaches this many sds each way. */
const REACH = 1.96;
/** @type {Record<string, string>} */
const REASONS = { leader: "leads", exploring: "is being explored", behind: "is behind", least_share: "has the least share", capped: "is at its cap", burn_in: "is still new", paused: "is paused" };
/** Each column's title and class. A narrow screen leaves out those that are wide. */
const COLUMNS = [["Auction and ad", ""], ["Share", ""], ["Value, 95% range", "number"], ["Ranges side by side", "wide"], ["Chance of being best", "number wide"], ["Rate", "number wide"], ["Bid", "number"], ["Impressions so far", "number wide"]];

/**
 * Whether some limit would still hold after the lookahead, where the objective ignores it.
 * @type {(serving: Serving, result: Solution) => boolean}
 */
function hasIgnoredLimits({ rounds, min_share, max_shares }, { lookahead = 1 }) {
  const hasCaps = (max_shares ?? []).some((caps) => caps.some((most) => most < 1));
  return lookahead < rounds && (Boolean(min_share) || hasCaps);
}

/** @type {(serving: Serving, result: Solution) => string[][]} */
export function gains(serving, result) {
  const { objective, leaders_objective: leaders = objective, upper_bound, spent, gain_gap } = result;
  const revenue = [hasIgnoredLimits(serving, result) ? "Revenue if the limits end after the lookahead" : "Expected revenue", figure(objective, 7)];
  if (hasNothingToGain(result)) return [["Gain over serving the leaders", "next to nothing"], revenue];
  const share = (100 * (objective - leaders)) / Math.abs(leaders);
  return [
    ["Gain over serving the leaders", figure(objective - leaders, 4)],
    ...(Number.isFinite(share) ? [["As a share of revenue", `${figure(share, 3)}%`]] : []),
    ["Given up in this round", figure(spent, 4)],
    ["The most for any shares", figure(upper_bound - leaders, 4)],
    ...(gain_gap === undefined ? [] : [["Gain gap", gapPercent(gain_gap)]]),
    revenue,
  ];
}

/**
 * Those that explore most come first.
 * @type {(rows: Row[], sizes: number[], traffic?: number[]) => Auction[]}
 */
export function auctionsOf(rows, sizes, traffic) {
  let end = 0;
  const auctions = sizes.map((size, set) => {
    const members = rows.slice(end, (end += size)).sort((a, b) => b.share - a.share);
    const leader = members.reduce((best, row) => (row.value > best.value ? row : best));
    return { name: String(leader.set), members, explored: (traffic?.[set] ?? 1) * (1 - leader.share) };
  });
  return auctions.sort((a, b) => b.explored - a.explored);
}

/**
 * In tenths of a percent, by largest remainder, so that a set's shares still sum to 100%.
 * @type {(shares: number[]) => string[]}
 */
function roundedShares(shares) {
  const steps = shares.map((share) => Math.floor(1000 * share));
  const order = [...shares.keys()].sort((a, b) => 1000 * shares[b] - steps[b] - (1000 * shares[a] - steps[a]));
  for (const place of order.slice(0, Math.max(1000 - steps.reduce((sum, step) => sum + step, 0), 0))) steps[place]++;
  return steps.map((step) => `${(step / 10).toFixed(1)}%`);
}

/** @type {(row: Row, highest: number) => HTMLElement[]} */
function rangeCells({ value, value_sd }, highest) {
  const [low, high] = [value < 0 ? value - REACH * value_sd : Math.max(value - REACH * value_sd, 0), value + REACH * value_sd];
  const range = element("div", { className: "bar range" });
  const [from, to] = [low, high].map((end) => (highest > 0 ? (100 * Math.max(end, 0)) / highest : 0));
  Object.assign(range.style, { marginLeft: `${from}%`, width: `${to - from}%` });
  return [element("td", { className: "number" }, `${figure(low, 3)} to ${figure(high, 3)}`), element("td", { className: "drawn wide" }, range)];
}

/** @type {(auction: Auction, wanted: (row: Row) => boolean, action?: (row: Row) => HTMLElement) => HTMLElement} */
function section({ name, members }, wanted, action) {
  const unsold = Math.max(1 - members.reduce((sum, { share }) => sum + share, 0), 0);
  const printed = roundedShares([...members.map(({ share }) => share), unsold]);
  const highest = members.reduce((most, { value, value_sd }) => Math.max(most, value + REACH * value_sd), 0);
  const places = [...members.keys()].filter((place) => members.length <= MOST_MEMBERS || wanted(members[place])).slice(0, MOST_MEMBERS);
  const lines = places.map((place) => {
    const row = members[place];
    const figures = [percent(row.chance_best), figure(row.rate, 3), figure(row.bid, 4), row.impressions == null ? "" : count(row.impressions)];
    return element(
      "tr",
      {},
      element("th", { scope: "row" }, element("span", { className: "name" }, String(row.name)), element("span", { className: "reason" }, REASONS[row.reason] ?? row.reason), action?.(row)),
      element("td", { className: "share strong" }, element("div", {}, bar(row.share, ""), element("span", {}, printed[place]))),
      ...rangeCells(row, highest),
      ...figures.map((cell, column) => element("td", { className: COLUMNS[COLUMNS.length - figures.length + column][1] }, cell)),
    );
  });
  const remarks = [
    places.length < members.length && `${count(members.length - places.length)} more are in the CSV.`,
    unsold > 1e-9 && members.some(({ reason }) => reason !== "paused") && `${printed[members.length]} stays unsold, at the reserve.`,
  ].filter(Boolean);
  const title = element("th", { scope: "rowgroup", colSpan: COLUMNS.length, className: "auction" }, element("span", { className: "name" }, name));
  const remark = remarks.length > 0 && element("tr", {}, element("td", { colSpan: COLUMNS.length, className: "muted" }, remarks.join(" ")));
  return element("tbody", {}, element("tr", {}, title), ...lines, remark);
}

/**
 * `show` puts other auctions in it, and keeps what was searched for.
 * @type {(auctions: Auction[], action?: (row: Row) => HTMLElement) => {node: HTMLElement, show: (others: Auction[]) => void}}
 */
export function sharesTable(auctions, action) {
  const [search, table] = [element("input", { type: "search" }), element("table")];
  const [tally, more] = [element("span", { className: "muted", role: "status" }), element("button", { type: "button" }, "Show more")];
  const head = element("thead", {}, element("tr", {}, ...COLUMNS.map(([title, className]) => element("th", { className }, title))));
  let room = PAGE_ROWS;
  const draw = () => {
    const text = search.value.trim().toLowerCase();
    /** @type {(row: Row) => boolean} */
    const wanted = (row) => String(row.set).toLowerCase().includes(text) || String(row.name).toLowerCase().includes(text);
    const found = auctions.filter(({ members }) => members.some(wanted));
    /** @type {HTMLElement[]} */
    const sections = [];
    for (let drawn = 0; drawn < room && sections.length < found.length; drawn += sections[sections.length - 1].childElementCount) {
      sections.push(section(found[sections.length], wanted, action));
    }
    refill(table, head, ...sections);
    tally.textContent = found.length > 0 ? `${count(sections.length)} of ${count(found.length)} auctions, those that explore most first.` : "No auction or ad has this name.";
    if (sections.length === found.length && document.activeElement === more) table.parentElement?.focus();
    more.hidden = sections.length === found.length;
  };
  search.oninput = () => {
    room = PAGE_ROWS;
    draw();
  };
  more.onclick = () => {
    room += 5 * PAGE_ROWS;
    draw();
  };
  draw();
  const node = element("div", {}, element("div", { className: "fields" }, field("Find an auction or an ad", search)), scrolling("Shares", table), element("p", { className: "row" }, tally, more));
  /** @type {(others: Auction[]) => void} */
  const show = (others) => {
    auctions = others;
    draw();
  };
  return { node, show };
}

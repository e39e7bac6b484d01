// A serving plan: what it gains, and each set's shares beside its members' rates. Only a page of it is drawn.

import { bar, count, element, field, figure, fill, scrolling } from "./dom.js";

/** @typedef {import("./api.js").Row} Row */
/** @typedef {import("./api.js").Solution} Solution */
/** @typedef {import("./api.js").Serving} Serving */
/** @typedef {{name: string, members: Row[], explored: number}} Auction */

const [PAGE_ROWS, MOST_MEMBERS] = [40, 30];
/** A 95% range reaches this many sds each way. */
const REACH = 1.96;

/** @type {(result: Solution) => string[][]} */
export function gains({ objective, leaders_objective: leaders = objective, upper_bound, spent }) {
  const share = (100 * (objective - leaders)) / Math.abs(leaders);
  return [
    ["Gain over serving the leaders", figure(objective - leaders, 4)],
    ...(Number.isFinite(share) ? [["As a share of revenue", `${figure(share, 3)}%`]] : []),
    ["Given up in this round", figure(spent, 4)],
    ["The most for any shares", figure(upper_bound - leaders, 4)],
    ["Expected revenue", figure(objective, 7)],
  ];
}

/**
 * Those that explore most come first.
 * @type {(rows: Row[], shares: number[][], serving: Serving) => Auction[]}
 */
function auctionsOf(rows, shares, { traffic }) {
  let end = 0;
  const auctions = shares.map(({ length }, set) => {
    const members = rows.slice(end, (end += length)).sort((a, b) => b.share - a.share);
    const leader = members.reduce((best, row) => (row.bid * row.rate > best.bid * best.rate ? row : best));
    return { name: String(leader.set), members, explored: traffic[set] * (1 - leader.share) };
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
function rangeCells({ rate, rate_sd }, highest) {
  const [low, high] = [rate < 0 ? rate - REACH * rate_sd : Math.max(rate - REACH * rate_sd, 0), rate + REACH * rate_sd];
  const range = element("div", { className: "bar range" });
  const [from, to] = [low, high].map((end) => (highest > 0 ? (100 * Math.max(end, 0)) / highest : 0));
  Object.assign(range.style, { marginLeft: `${from}%`, width: `${to - from}%` });
  return [element("td", { className: "number" }, `${figure(low, 3)} to ${figure(high, 3)}`), element("td", { className: "drawn wide" }, range)];
}

/** @type {(auction: Auction, wanted: (row: Row) => boolean) => HTMLElement} */
function section({ name, members }, wanted) {
  const unsold = Math.max(1 - members.reduce((sum, { share }) => sum + share, 0), 0);
  const printed = roundedShares([...members.map(({ share }) => share), unsold]);
  const highest = members.reduce((most, { rate, rate_sd }) => Math.max(most, rate + REACH * rate_sd), 0);
  const places = [...members.keys()].filter((place) => members.length <= MOST_MEMBERS || wanted(members[place])).slice(0, MOST_MEMBERS);
  const lines = places.map((place) => {
    const row = members[place];
    return element(
      "tr",
      {},
      element("th", { scope: "row" }, element("span", { className: "name" }, String(row.name))),
      element("td", { className: "share strong" }, element("div", {}, bar(row.share, ""), element("span", {}, printed[place]))),
      element("td", { className: "number" }, figure(row.rate, 3)),
      ...rangeCells(row, highest),
      ...[figure(row.bid, 4), row.impressions == null ? "" : count(row.impressions)].map((cell) => element("td", { className: "number" }, cell)),
    );
  });
  const remarks = [
    places.length < members.length && `${count(members.length - places.length)} more are in the CSV.`,
    unsold > 1e-9 && `${printed[members.length]} stays unsold, at the reserve.`,
  ].filter(Boolean);
  const title = element("th", { scope: "rowgroup", colSpan: 7, className: "auction" }, element("span", { className: "name" }, name));
  const remark = remarks.length > 0 && element("tr", {}, element("td", { colSpan: 7, className: "muted" }, remarks.join(" ")));
  return element("tbody", {}, element("tr", {}, title), ...lines, remark);
}

/** @type {(rows: Row[], shares: number[][], serving: Serving) => HTMLElement} */
export function sharesTable(rows, shares, serving) {
  const [auctions, search, table] = [auctionsOf(rows, shares, serving), element("input", { type: "search" }), element("table")];
  const [tally, more] = [element("span", { className: "muted", role: "status" }), element("button", { type: "button" }, "Show more")];
  const titles = [["Auction and ad", ""], ["Share", ""], ["Rate", "number"], ["95% range", "number"], ["Ranges side by side", "wide"], ["Bid", "number"], ["Impressions so far", "number"]];
  const head = element("thead", {}, element("tr", {}, ...titles.map(([title, className]) => element("th", { className }, title))));
  let room = PAGE_ROWS;
  const draw = () => {
    const text = search.value.trim().toLowerCase();
    /** @type {(row: Row) => boolean} */
    const wanted = (row) => String(row.set).toLowerCase().includes(text) || String(row.name).toLowerCase().includes(text);
    const found = auctions.filter(({ members }) => members.some(wanted));
    /** @type {HTMLElement[]} */
    const sections = [];
    for (let drawn = 0; drawn < room && sections.length < found.length; drawn += sections[sections.length - 1].childElementCount) {
      sections.push(section(found[sections.length], wanted));
    }
    fill(table, head, ...sections);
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
  return element("div", {}, element("div", { className: "fields" }, field("Find an auction or an ad", search)), scrolling("Shares", table), element("p", { className: "row" }, tally, more));
}

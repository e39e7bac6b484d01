// The table of campaigns, kept current, and the words for a campaign's state.

import { call } from "./api.js";
import { actionButton, badge, card, element, errorLine, figure, keepCurrent, refill, scrolling } from "./dom.js";

/** @typedef {import("./api.js").Campaign} Campaign */

const [PAGE, MOST] = [20, 1000];
const COLUMNS = [["Campaign", ""], ["State", ""], ["Planned", ""], ["Measured gain", "number wide"], ["Warnings", "number wide"]];
const UNITS = /** @type {const} */ ([["day", 86_400], ["hour", 3600], ["minute", 60]]);

/** @type {(time: string) => string} */
export function age(time) {
  const seconds = (Date.now() - Date.parse(time)) / 1000;
  const unit = UNITS.find(([, length]) => seconds >= length);
  return unit ? new Intl.RelativeTimeFormat("en").format(-Math.floor(seconds / unit[1]), unit[0]) : "just now";
}

/** @type {(campaign: Campaign) => string} */
export function stateOf({ planning, error, settings, published }) {
  if (error) return "failed";
  if (planning) return "planning";
  return published ? (settings.pinned == null ? "published" : "pinned") : "empty";
}

/** @type {(campaign: Campaign) => string} */
export function measuredGain({ measured }) {
  return measured ? `${figure(measured.gain, 4)} ± ${figure(measured.standard_error, 2)}` : "none";
}

/** @type {(signal: AbortSignal) => HTMLElement} */
export function campaignList(signal) {
  const [error, rows, empty] = [errorLine(), element("tbody"), element("p", { className: "muted" })];
  const head = element("tr", {}, ...COLUMNS.map(([title, className]) => element("th", { className }, title)));
  const table = Object.assign(scrolling("Campaigns table", element("table", {}, element("thead", {}, head), rows)), { hidden: true });
  let [limit, shown] = [PAGE, ""];
  const refresh = async () => {
    /** @type {{campaigns: Campaign[], next_cursor: string | null}} */
    const { campaigns, next_cursor } = await call("GET", `/v1/campaigns?limit=${limit}`);
    [error.textContent, more.hidden, table.hidden] = ["", !next_cursor || limit >= MOST, campaigns.length === 0];
    empty.textContent = table.hidden ? "No campaigns yet. A campaign keeps your counts, and publishes shares after each new day. Start one from a log, below." : "";
    const lines = campaigns.map(row);
    const text = lines.map((line) => line.textContent).join();
    if (text !== shown) refill(rows, ...lines);
    shown = text;
  };
  const showMore = () => {
    limit = Math.min(4 * limit, MOST);
    return refresh();
  };
  const more = Object.assign(actionButton("Show more campaigns", error, showMore), { hidden: true });
  keepCurrent(signal, error, refresh);
  return card("Campaigns", error, table, empty, more);
}

/** @type {(campaign: Campaign) => HTMLElement} */
function row(campaign) {
  const { name, published, warnings } = campaign;
  const link = element("a", { id: `campaign-${name}`, href: `#/campaigns/${name}`, className: "name" }, name);
  const cells = [link, badge(stateOf(campaign)), published ? age(published.planned_at) : "not yet", measuredGain(campaign), String(warnings.length)];
  return element("tr", {}, ...cells.map((cell, place) => element("td", { className: COLUMNS[place][1] }, cell)));
}

// The table of jobs, kept current.

import { call, isActive, jobsWithIdEnding, shortId } from "./api.js";
import { actionButton, badge, card, element, errorLine, field, figure, fill, gapText, keepCurrent, scrolling, showError } from "./dom.js";

/** @typedef {import("./api.js").Job} Job */

const PAGE = 20;
const MOST = 1000;
/** Each column's title, and whether a narrow screen leaves it out. */
const COLUMNS = /** @type {const} */ ([["Job", ""], ["Label", ""], ["Status", ""], ["Submitted", "wide"], ["Objective", "wide"], ["Gap", "wide"], ["Action", ""]]);

/** @type {(signal: AbortSignal) => HTMLElement} */
export function jobList(signal) {
  const [error, actionError, rows] = [errorLine(), errorLine(), element("tbody")];
  const empty = element("p", { className: "muted", role: "status" });
  const search = element("input", { type: "search", maxLength: 200 });
  let [limit, shown] = [PAGE, ""];

  const refresh = async () => {
    const wanted = search.value;
    const query = new URLSearchParams({ limit: String(limit), ...(wanted && { label: wanted }) });
    /** @type {[{jobs: Job[], next_cursor: string | null}, Job[]]} */
    const [labelled, byId] = await Promise.all([call("GET", `/v1/jobs?${query}`), jobsWithIdEnding(wanted.trim())]);
    if (wanted !== search.value) return;
    const jobs = [...byId, ...labelled.jobs.filter((job) => byId.every((found) => found.id !== job.id))];
    error.textContent = "";
    more.hidden = !labelled.next_cursor || limit >= MOST;
    const state = JSON.stringify([wanted, jobs]);
    if (state === shown) return;
    shown = state;
    empty.textContent = jobs.length > 0 ? "" : wanted ? "No job has exactly this label or id." : "No jobs yet. Try the example above.";
    // New rows would drop the focus. A Cancel button that is gone hands it to its job's link.
    const focused = rows.contains(document.activeElement) ? document.activeElement?.id : undefined;
    fill(rows, ...jobs.map((job) => row(job, actionError, refresh)));
    if (focused) (document.getElementById(focused) ?? document.getElementById(focused.replace("cancel", "open")))?.focus();
  };
  const refreshOrSay = () => refresh().catch((fault) => showError(error, fault));
  search.oninput = refreshOrSay;
  const more = actionButton("Show older", actionError, () => {
    limit = Math.min(2 * limit, MOST);
    return refresh();
  });
  more.hidden = true;
  keepCurrent(signal, error, refresh);

  const head = element("tr", {}, ...COLUMNS.map(([title, className]) => element("th", { className }, title)));
  const table = element("table", {}, element("thead", {}, head), rows);
  return card("Jobs", element("div", { className: "fields" }, field("Find by label or id", search)), error, actionError, scrolling("Jobs table", table), empty, more);
}

/** @type {(job: Job, error: HTMLElement, refresh: () => Promise<void>) => HTMLElement} */
function row(job, error, refresh) {
  const cancel = () => call("POST", `/v1/jobs/${job.id}/cancel`).then(refresh);
  const cells = [
    element("a", { id: `open-${job.id}`, href: `#/jobs/${job.id}` }, shortId(job.id)),
    element("span", { className: "name" }, job.label),
    badge(job.status),
    new Date(job.created_at).toLocaleString(),
    job.progress && figure(job.progress.objective, 8),
    job.progress && gapText(job.progress),
    isActive(job) && Object.assign(actionButton("Cancel", error, cancel), { id: `cancel-${job.id}` }),
  ];
  return element("tr", {}, ...cells.map((cell, place) => element("td", { className: COLUMNS[place][1] }, cell)));
}

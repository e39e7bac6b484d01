// The table of jobs, kept current.

import { call, isActive } from "./api.js";
import { actionButton, badge, card, element, errorLine, figure, fill, gapPercent, showError, sleep } from "./dom.js";

/** @typedef {import("./api.js").Job} Job */

const PAGE = 20;
const MOST = 1000;

/** @type {(signal: AbortSignal) => HTMLElement} */
export function jobList(signal) {
  const [error, actionError, rows] = [errorLine(), errorLine(), element("tbody")];
  const empty = element("p", { className: "muted", hidden: true }, "No jobs yet. Try the example above.");
  let [limit, shown] = [PAGE, ""];

  const refresh = async () => {
    /** @type {{jobs: Job[], next_cursor: string | null}} */
    const { jobs, next_cursor } = await call("GET", `/v1/jobs?limit=${limit}`);
    error.textContent = "";
    empty.hidden = jobs.length > 0;
    more.hidden = !next_cursor || limit >= MOST;
    // Rebuilding rows that have not changed would drop the focus.
    const state = JSON.stringify(jobs);
    if (state !== shown) fill(rows, ...jobs.map((job) => row(job, actionError, refresh)));
    shown = state;
  };
  const more = actionButton("Show older", actionError, () => {
    limit = Math.min(2 * limit, MOST);
    return refresh();
  });
  more.hidden = true;
  (async () => {
    while (!signal.aborted) {
      if (!document.hidden) await refresh().catch((fault) => showError(error, fault));
      await sleep(1000);
    }
  })();

  const titles = ["Job", "Status", "Submitted", "Objective", "Gap", ""];
  const head = element("tr", {}, ...titles.map((title, place) => element("th", { className: widthOf(place) }, title)));
  const table = element("table", {}, element("thead", {}, head), rows);
  return card("Jobs", error, actionError, element("div", { className: "scroll" }, table), empty, more);
}

/** @type {(place: number) => string} */
function widthOf(place) {
  return place === 2 || place === 3 ? "wide" : "";
}

/** @type {(job: Job, error: HTMLElement, refresh: () => Promise<void>) => HTMLElement} */
function row(job, error, refresh) {
  const cells = [
    element("a", { href: `#/jobs/${job.id}` }, job.id.slice(-8)),
    badge(job.status),
    new Date(job.created_at).toLocaleString(),
    job.progress && figure(job.progress.objective, 8),
    job.progress && gapPercent(job.progress.gap),
    isActive(job) && actionButton("Cancel", error, () => call("POST", `/v1/jobs/${job.id}/cancel`).then(refresh)),
  ];
  return element("tr", {}, ...cells.map((cell, place) => element("td", { className: widthOf(place) }, cell)));
}

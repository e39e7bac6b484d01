// One job's page, kept current until the job ends.

import { ApiError, call, isActive } from "./api.js";
import { correlationChart, historyChart, liftChart, nameOf, ranking, varianceChart } from "./charts.js";
import { actionButton, badge, card, element, errorLine, figure, fill, gapPercent, showError, sleep } from "./dom.js";

/** @typedef {import("./api.js").Job} Job */
/** @typedef {import("./api.js").Solution} Solution */

/** @type {Record<string, string>} */
const ENDINGS = { converged: "converged", gap_reached: "reached the target gap", time_limit: "hit the time limit", cancelled: "cancelled" };

/** @type {(id: string, signal: AbortSignal) => HTMLElement} */
export function jobPage(id, signal) {
  const [error, status, summary, charts] = [errorLine(), element("span"), element("div"), element("div", { className: "columns" })];
  /** @type {Solution | undefined} */
  let result;
  const cancel = actionButton("Cancel", error, () => call("POST", `/v1/jobs/${id}/cancel`));
  const downloads = [
    actionButton("Download CSV", error, async () => result && download(`${id}.csv`, toCsv(result))),
    actionButton("Download JSON", error, async () => result && download(`${id}.json`, JSON.stringify(result))),
  ];
  for (const button of [cancel, ...downloads]) button.hidden = true;

  /** @type {(wait: number) => Promise<boolean>} Whether the job is still active. */
  const refresh = async (wait) => {
    /** @type {Job} */
    const job = await call("GET", `/v1/jobs/${id}?wait=${wait}`);
    const hasMoved = job.progress && job.progress.objective !== result?.objective;
    result = job.result ?? (hasMoved ? await bestSoFar(id) : undefined) ?? result;
    const { points } = await call("GET", `/v1/jobs/${id}/history`);
    error.textContent = job.error?.detail ?? "";
    fill(status, badge(job.status));
    cancel.hidden = !isActive(job);
    for (const button of downloads) button.hidden = !result;
    if (!result) {
      fill(summary, element("p", { className: "muted" }, isActive(job) ? "Waiting for a first answer." : "It ended without a result."));
      return isActive(job);
    }
    const isCurrent = isActive(job) && job.progress?.objective === result.objective;
    const shown = isCurrent && job.progress ? { ...result, upper_bound: job.progress.upper_bound, gap: job.progress.gap } : result;
    const order = ranking(shown);
    fill(summary, headline(shown));
    fill(
      charts,
      card("Lift over the baseline", liftChart(shown), element("p", { className: "muted" }, verdict(shown))),
      card("Lift over time", historyChart(points, shown.baseline)),
      card("Who gets the variance", varianceChart(shown, order)),
      card("Correlations among the largest", correlationChart(shown, order)),
    );
    return isActive(job);
  };
  (async () => {
    for (let wait = 0; !signal.aborted; wait = 0.5) {
      try {
        if (!(await refresh(wait))) return;
        await sleep(100);
      } catch (fault) {
        showError(error, fault);
        if (fault instanceof ApiError && [401, 404].includes(fault.status)) return;
        await sleep(2000);
      }
    }
  })();

  const buttons = element("span", { className: "row push" }, cancel, ...downloads);
  const title = element("div", { className: "row" }, element("h1", { title: id }, `Job ${id.slice(-8)}`), status, buttons);
  return element("div", {}, element("section", { className: "card" }, title, error, summary), charts);
}

/** @type {(id: string) => Promise<Solution | undefined>} */
function bestSoFar(id) {
  return call("GET", `/v1/jobs/${id}/result`).catch((fault) => {
    if (!(fault instanceof ApiError && fault.status === 409)) throw fault;
  });
}

/** @type {(result: Solution) => HTMLElement} */
function headline(result) {
  const figures = [
    ["Expected revenue", figure(result.objective, 8)],
    ["Baseline", figure(result.baseline, 8)],
    ["Lift", figure(result.objective - result.baseline)],
    ["Gap", gapPercent(result.gap)],
    ["Budget spent", figure(result.spent)],
    [`${result.algorithm}, ${ENDINGS[result.termination ?? ""] ?? "best so far"}`, `${figure(result.solve_seconds, 3)} s`],
  ];
  return element("dl", { className: "figures" }, ...figures.map(([term, value]) => element("div", {}, element("dt", {}, term), element("dd", {}, value))));
}

/** @type {(result: Solution) => string} */
function verdict({ objective, baseline, uniform_objective, gap }) {
  const evenLift = (uniform_objective ?? baseline) - baseline;
  const comparison = evenLift > 0 ? `This allocation gains ${figure((objective - baseline) / evenLift, 3)} times what an even split gains. ` : "";
  return `${comparison}At most ${gapPercent(gap)} of the possible lift is left.`;
}

/** @type {(result: Solution) => string} */
function toCsv(result) {
  const rows = result.variances.map((variance, index) => {
    // A spreadsheet would run these as formulas.
    const name = nameOf(result, index).replace(/^(?=[\t\r\n]|\s*[=+\-@])/, "'");
    return `"${name.replaceAll('"', '""')}",${variance},${Math.sqrt(variance)}\r\n`;
  });
  return `\ufeffname,variance,sd\r\n${rows.join("")}`;
}

/** @type {(name: string, text: string) => void} */
function download(name, text) {
  const href = URL.createObjectURL(new Blob([text]));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// One job's page, kept current until the job ends.

import { ApiError, call, isActive, jobsWithIdEnding, send, shortId, submitAndShow, withCurveAndShares } from "./api.js";
import { correlationChart, curveChart, historyChart, liftChart } from "./charts.js";
import { actionButton, actionForm, badge, card, download, element, errorLine, field, figure, figures, fill, gapPercent, hasNothingToGain, numberInput, showError, sleep, warningList } from "./dom.js";
import { planTable, ranking, winShareTable } from "./plan.js";
import { auctionsOf, gains, sharesTable } from "./shares.js";
import { backtestCard, simulationCard } from "./trials.js";

/** @typedef {import("./api.js").Job} Job */
/** @typedef {import("./api.js").JobRequest} JobRequest */
/** @typedef {import("./api.js").Solution} Solution */

const ID_LENGTH = 36;
/** @type {Record<string, string>} */
const ENDINGS = { converged: "converged", gap_reached: "reached the target gap", time_limit: "hit the time limit", cancelled: "cancelled" };

/** @type {(id: string, signal: AbortSignal) => HTMLElement} */
export function jobPage(id, signal) {
  const [error, actionError, status, warnings, summary, details] = [errorLine(), errorLine(), element("span", { role: "status" }), element("div"), element("div"), element("div")];
  const [title, simulated, again] = [element("h1", { tabIndex: -1, className: "name" }, `Job ${shortId(id)}`), element("div"), element("div")];
  /** @type {Solution | undefined} */
  let result;
  /** @type {{request: JobRequest, sent: Blob} | undefined} */
  let asked;
  /** @type {import("./api.js").Row[] | undefined} */
  let rows;
  const cancel = actionButton("Cancel", actionError, () => call("POST", `/v1/jobs/${id}/cancel`).then(() => title.focus()));
  const downloads = [
    actionButton("Download CSV", actionError, async () => download(`${id}.csv`, await planCsv(id)), "primary"),
    actionButton("Download result", actionError, async () => result && download(`${id}.json`, JSON.stringify(result))),
  ];
  const downloadRequest = actionButton("Download request", actionError, async () => asked && download(`${id}-request.json`, asked.sent));
  for (const button of [cancel, ...downloads, downloadRequest]) button.hidden = true;

  /** @type {(wait: number) => Promise<boolean>} Whether the job is still active. */
  const refresh = async (wait) => {
    if (id.length < ID_LENGTH) id = await fullId(id);
    /** @type {Job} */
    const job = await call("GET", `/v1/jobs/${id}?wait=${wait}`);
    const hasMoved = job.progress && job.progress.objective !== result?.objective;
    result = job.result ?? (hasMoved ? await bestSoFar(id) : undefined) ?? result;
    // A campaign's job gets its instance once a worker has it.
    if (!asked || asked.request.campaign) asked = await requestOf(id);
    const { request } = asked;
    const { points } = await call("GET", `/v1/jobs/${id}/history`);
    if (signal.aborted) return false;
    title.textContent = job.label ? `${job.label} (${shortId(id)})` : `Job ${shortId(id)}`;
    document.title = `${title.textContent} - varalloc`;
    error.textContent = job.error?.detail ?? "";
    if (status.textContent !== job.status) fill(status, badge(job.status));
    [cancel.hidden, downloadRequest.hidden] = [!isActive(job), false];
    for (const button of downloads) button.hidden = !result;
    fill(warnings, warningList(warningsOf(request, result)));
    // A simulation that was asked for is what the user came to see.
    if (!isActive(job) && !request.campaign) fill(job.result?.simulation ? simulated : again, ...nextSteps(job, request));
    if (!result) {
      fill(summary, element("p", { className: "muted" }, isActive(job) ? "Waiting for a first answer." : "It ended without a result."));
      return isActive(job);
    }
    const isCurrent = isActive(job) && job.progress?.objective === result.objective;
    const shown = isCurrent && job.progress ? { ...result, upper_bound: job.progress.upper_bound, gap: job.progress.gap, gain_gap: job.progress.gain_gap } : result;
    fill(summary, headline(request, shown), element("p", {}, verdict(request, shown)), isActive(job) && trialProgress(job));
    // Rebuilding what has the focus would drop it.
    if (isActive(job) && details.contains(document.activeElement)) return true;
    if (hasMoved || !isActive(job) || !rows) rows = await call("GET", `/v1/jobs/${id}/plan`);
    const [{ serving }, plan] = [request.instance, rows ?? []];
    fill(details, ...(serving && shown.shares ? [card("Shares for the next round", sharesTable(auctionsOf(plan, shown.shares.map(({ length }) => length), serving.traffic)).node)] : cards(shown, plan, points)));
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

  const buttons = element("span", { className: "row push" }, cancel, ...downloads, downloadRequest);
  const top = element("section", { className: "card" }, element("div", { className: "row" }, title, status, buttons), error, actionError, warnings, summary);
  return element("div", {}, top, simulated, details, again);
}

/** @type {(ending: string) => Promise<string>} */
async function fullId(ending) {
  const jobs = await jobsWithIdEnding(ending);
  if (jobs.length === 1) return jobs[0].id;
  throw new ApiError(404, { detail: jobs.length === 0 ? "No job has this id." : "Several jobs end in this id. Find it in the list of jobs." });
}

/** @type {(id: string) => Promise<Solution | undefined>} */
function bestSoFar(id) {
  return call("GET", `/v1/jobs/${id}/result`).catch((fault) => {
    if (!(fault instanceof ApiError && fault.status === 409)) throw fault;
  });
}

/** @type {(id: string) => Promise<{request: JobRequest, sent: Blob}>} */
async function requestOf(id) {
  const sent = await (await send("GET", `/v1/jobs/${id}/request`)).blob();
  // It comes as it was sent, which may be UTF-16.
  const [first, second] = new Uint8Array(await sent.slice(0, 2).arrayBuffer());
  const encoding = first === 0xff || second === 0 ? "utf-16le" : first === 0xfe || first === 0 ? "utf-16be" : "utf-8";
  const parsed = JSON.parse(new TextDecoder(encoding).decode(await sent.arrayBuffer()));
  return { request: "instance" in parsed ? parsed : { instance: parsed, campaign: parsed.campaign }, sent };
}

/** @type {(request: JobRequest, result: Solution | undefined) => string[]} */
function warningsOf(request, result) {
  // A conversion's reply that was sent on as a job still has the log's warnings.
  const fromLog = Array.isArray(request.warnings) ? request.warnings.filter((warning) => typeof warning === "string") : [];
  return [...fromLog, ...(result?.warnings ?? []).map(({ detail }) => detail)];
}

/** @type {(request: JobRequest, result: Solution) => HTMLElement} */
function headline({ instance }, result) {
  const ending = [`${result.algorithm}, ${ENDINGS[result.termination ?? ""] ?? "best so far"}`, `${figure(result.solve_seconds, 3)} s`];
  if (instance.serving) return figures([...gains(instance.serving, result), ending]);
  return figures([
    ["Lift in revenue", figure(result.objective - result.baseline)],
    ["Expected revenue", figure(result.objective, 7)],
    ["Revenue without it", figure(result.baseline, 7)],
    [`Spent of ${figure(instance.budget ?? 1, 9)}`, figure(result.spent, instance.learning ? 9 : 5)],
    // One unit of variance may be thousands of times the budget, so its price would mislead.
    ...(instance.learning && result.price ? [["Lift per unit more", figure(result.price, 3)]] : []),
    ending,
  ]);
}

/** @type {(job: Job) => HTMLElement | false} */
function trialProgress({ progress }) {
  const text = progress?.phase === "simulating" ? `Simulating: ${progress.simulations ?? 0} futures have ended.` : progress?.phase === "backtesting" && "Running the backtest.";
  return text !== false && element("p", { className: "muted" }, text);
}

/** @type {(job: Job, request: JobRequest) => (HTMLElement | undefined)[]} */
function nextSteps(job, request) {
  const { serving, learning } = request.instance;
  if (serving) return [job.result && simulationCard(job, request)];
  return [job.result && learning?.clicks && learning.impressions && backtestCard(job, request), solveAgainForm(job, request)];
}

/** @type {(request: JobRequest, result: Solution) => string} */
function verdict({ instance: { serving, learning } }, result) {
  const { objective, baseline, uniform_objective, gap, lookahead = 1 } = result;
  if (hasNothingToGain(result)) return "There is next to nothing to gain here, whatever the plan.";
  if (serving) {
    return `The gain is expected over the ${figure(serving.rounds, 9)} rounds left, if these shares stand for ${figure(lookahead, 4)} of them, against holding the leaders as long. Serve them for one round, and plan again. Leaders that are chosen anew each round do better, so simulate to see what the plans are worth to you.`;
  }
  const omission = learning ? " The lift leaves out what showing weaker ads costs; a plan for shares of traffic counts that." : "";
  const evenLift = (uniform_objective ?? baseline) - baseline;
  const comparison = evenLift > 0 ? `This plan gains ${figure((objective - baseline) / evenLift, 3)} times what an even split gains. ` : "";
  return `${comparison}At most ${gapPercent(gap)} of the possible lift is left.${omission}`;
}

/** @type {(result: Solution, rows: import("./api.js").Row[], history: import("./api.js").Progress[]) => HTMLElement[]} */
function cards(result, rows, history) {
  const { curve, baseline, baseline_win_shares: before, win_shares: after, factor } = result;
  const order = ranking(result);
  const missing = () => element("p", { className: "muted" }, result.termination ? "This job did not ask for this. Solve it again, below, to see it." : "This comes when the job ends, if it asked for it.");
  const halves = [
    card("What other budgets would gain", curve?.length ? curveChart(curve, baseline) : missing()),
    card("Win shares before and after", before && after ? winShareTable(result, before, after) : missing()),
    card("Lift against the even split and the bound", liftChart(result)),
    card("Lift while solving", historyChart(history, baseline)),
    factor && card("Correlations among the largest", correlationChart(result, factor, order)),
  ];
  return [card("Who gets what", planTable(rows, order)), element("div", { className: "columns" }, ...halves)];
}

/** @type {(job: Job, request: JobRequest) => HTMLElement} */
function solveAgainForm(job, request) {
  const [error, budget] = [errorLine(), numberInput({ required: true, value: String(request.instance.budget ?? 1) })];
  const solve = () => {
    const options = { ...request.options, start: job.result ? { job: job.id } : undefined };
    return submitAndShow(withCurveAndShares({ ...request, instance: { ...request.instance, budget: Number(budget.value) }, options }));
  };
  return card("Solve again with another budget", actionForm("Solve again", error, solve, element("div", { className: "fields" }, field("Budget", budget))), error);
}

/**
 * With the mark that tells a spreadsheet that it is UTF-8.
 * @type {(id: string) => Promise<Blob>}
 */
async function planCsv(id) {
  return new Blob(["\ufeff", await (await send("GET", `/v1/jobs/${id}/plan`, undefined, undefined, "text/csv")).blob()]);
}

// A job's simulation or backtest, or the form that asks for one.

import { submitAndShow } from "./api.js";
import { regretChart } from "./charts.js";
import { actionButton, actionForm, card, count, element, errorLine, field, figure, numberInput, numberTable } from "./dom.js";

/** @typedef {import("./api.js").Job} Job */
/** @typedef {import("./api.js").JobRequest} JobRequest */

/** @type {Record<string, string[]>} Each rule's name, and the style of its line. */
const RULES = {
  varalloc: ["varalloc", ""],
  thompson: ["Thompson sampling", "bound"],
  sharp_thompson: ["Thompson with half its sds", "sharp"],
  leaders: ["the leaders", "leaders"],
  uniform: ["an even split", "plain"],
  even: ["an even split", "plain"],
};

/**
 * Without the label, since production may be serving the newest job that has it.
 * @type {(job: Job, request: JobRequest, more: object) => Promise<void>}
 */
function runAgain(job, request, more) {
  return submitAndShow(JSON.stringify({ ...request, label: undefined, options: { ...request.options, start: { job: job.id }, ...more } }));
}

/** @type {(text: string) => HTMLElement} */
function note(text) {
  return element("p", { className: "muted" }, text);
}

/** @type {(job: Job, request: JobRequest) => HTMLElement} */
export function simulationCard(job, request) {
  const [simulation, error] = [job.result?.simulation, errorLine()];
  if (!simulation) {
    const futures = numberInput({ required: true, value: "100" });
    const simulate = () => runAgain(job, request, { simulations: Number(futures.value) });
    const form = actionForm("Simulate", error, simulate, element("div", { className: "fields" }, field("Futures", futures)));
    return card("Against Thompson sampling", note("Play the rounds under five rules, in futures that are drawn from these beliefs."), form, error);
  }
  const { rules, simulations, rounds, best_revenue } = simulation;
  const rival = rules.slice(1).reduce((best, rule) => (rule.regret < best.regret ? rule : best));
  const [lead, doubt] = [rules[0].revenue - rival.revenue, rival.difference_error * Math.abs(best_revenue)];
  const luck = Math.abs(lead) > 2 * doubt ? "" : " That may be luck.";
  const verdict = `In the same futures, varalloc earned ${figure(Math.abs(lead), 4)} ${lead < 0 ? "less" : "more"} than its best rival, ${RULES[rival.rule][0]}, give or take ${figure(doubt, 2)}.${luck}`;
  const rows = rules.map(({ rule, revenue, revenue_error, regret, standard_error }) => [
    RULES[rule][0],
    `${figure(100 * regret, 3)}% ± ${figure(100 * standard_error, 2)}`,
    `${figure(revenue, 6)} ± ${figure(revenue_error, 2)}`,
  ]);
  const lines = rules.map(({ rule, regret_by_round }) => ({ label: RULES[rule][0], kind: RULES[rule][1], regrets: regret_by_round }));
  const caveat = `These figures are simulated, in ${count(simulations)} futures of ${count(rounds)} rounds, and suppose that the beliefs are right. Regret is the share of revenue lost against knowing the true rates, and ± is a standard error.`;
  const table = numberTable("Simulated regret and revenue", ["Rule", "Regret", "Revenue"], rows);
  return card("Simulated regret by round", element("p", {}, verdict), element("div", { className: "columns" }, regretChart(lines), table), note(caveat));
}

/** @type {(job: Job, request: JobRequest) => HTMLElement} */
export function backtestCard(job, request) {
  const [backtest, error] = [job.result?.backtest, errorLine()];
  if (!backtest) {
    const button = actionButton("Run the backtest", error, () => runAgain(job, request, { backtest: {} }));
    return card("Backtest", note("Try plans for this budget on clicks of the log that they have not seen."), button, error);
  }
  const rows = backtest.rules.map(({ rule, realised_lift, standard_error }) => [RULES[rule][0], figure(realised_lift, 4), figure(standard_error, 2)]);
  const warnings = backtest.warnings.map(({ detail }) => element("li", {}, detail));
  return card(
    "Backtest",
    element("p", {}, `Each plan saw up to ${count(backtest.pilot)} impressions of each ad, and varalloc's promised a lift of ${figure(backtest.promised_lift, 4)}. The backtest ignores time.`),
    numberTable("Realised lift", ["Rule", "Realised lift", "Standard error"], rows),
    warnings.length > 0 && element("div", { className: "warnings" }, element("ul", {}, ...warnings)),
  );
}

// The public API, with the key of this tab.

/**
 * @typedef {{phase: string, objective: number, upper_bound: number, gap: number, gain_gap?: number, seconds: number, simulations?: number}} Progress
 * @typedef {{budget: number, objective: number, upper_bound: number, uniform_objective?: number}} CurvePoint
 * @typedef {{objective: number, baseline: number, uniform_objective?: number, upper_bound: number, gap: number, gain_gap?: number,
 *   spent: number, price?: number, warnings?: {code: string, detail: string}[], termination?: string, algorithm: string,
 *   solve_seconds: number, names?: string[], variances: number[], factor?: number[][], observations?: number[],
 *   curve?: CurvePoint[], win_shares?: number[], baseline_win_shares?: number[], leaders_objective?: number,
 *   shares?: number[][], lookahead?: number, simulation?: Simulation, backtest?: Backtest}} Solution
 * @typedef {{rule: string, revenue: number, revenue_error: number, regret: number, standard_error: number,
 *   difference_error: number, regret_by_round: number[]}} SimulatedRule
 * @typedef {{simulations: number, rounds: number, best_revenue: number, rules: SimulatedRule[]}} Simulation
 * @typedef {{pilot: number, promised_lift: number, warnings: {detail: string}[],
 *   rules: {rule: string, realised_lift: number, standard_error: number}[]}} Backtest
 * @typedef {{impressions: number, clicks: number, rate: number, spread: number, periods: number, drift: number,
 *   noise: number, delay?: number[], typical_amount?: number}} Fit
 * @typedef {{instance: Instance, warnings: string[], fit?: Fit}} Conversion
 * @typedef {{traffic: number[], rounds: number, lookahead?: number, min_share?: number,
 *   max_shares?: number[][]}} Serving
 * @typedef {{uncertainties: number[], min_observations?: number[], impressions?: number[], clicks?: number[]}} Learning
 * @typedef {{means: number[], budget?: number, costs?: number[], min_variances?: number[], learning?: Learning,
 *   sets?: number[][], serving?: Serving}} Instance
 * @typedef {{instance: Instance, options?: object, label?: string, warnings?: unknown, campaign?: string}} JobRequest
 * @typedef {{id: string, label?: string, status: string, created_at: string, progress: Progress | null,
 *   error?: {detail: string}, result?: Solution}} Job
 * @typedef {{version: number, planned_at: string, period: string | null}} Publication
 * @typedef {Publication & {sets: Record<string, Record<string, number>>}} Shares
 * @typedef {{gain: number, standard_error: number, even_split_revenue: number, periods: number}} Measured
 * @typedef {{name: string, settings: Record<string, unknown>, version: number, published: Publication | null, planning: boolean,
 *   warnings: {detail: string}[], measured: Measured | null, measured_reason?: string, error?: {detail: string}}} Campaign
 * @typedef {Record<string, any>} Row
 * @typedef {{columns: string[], rows: string[][], sheets: string[]}} Preview
 */

export class ApiError extends Error {
  /**
   * @param {number} status
   * @param {{detail?: string}} problem
   */
  constructor(status, problem) {
    super(problem.detail ?? `The service answered ${status}.`);
    this.status = status;
  }
}

/** @type {(key: string) => void} */
export function rememberKey(key) {
  sessionStorage.setItem("key", key);
}

/** @type {(method: string, path: string, body?: BodyInit, type?: string, accept?: string) => Promise<Response>} */
export async function send(method, path, body, type = "application/json", accept = "*/*") {
  const key = sessionStorage.getItem("key");
  const headers = { Accept: accept, "X-Requested-With": "varalloc", ...(body !== undefined && { "Content-Type": type }), ...(key && { Authorization: `Bearer ${key}` }) };
  const reply = await fetch(`.${path}`, { method, headers, body }).catch(() => {
    throw new ApiError(0, { detail: "The service cannot be reached." });
  });
  if (reply.status === 401) {
    // A late refusal of an earlier key says nothing of the one that was entered since.
    if (key === sessionStorage.getItem("key")) {
      sessionStorage.removeItem("key");
      window.dispatchEvent(new CustomEvent("unauthorized", { detail: { hadKey: Boolean(key) } }));
    }
    throw new ApiError(401, { detail: "Enter a key at the top of the page." });
  }
  if (!reply.ok) throw new ApiError(reply.status, await reply.json().catch(() => ({})));
  return reply;
}

/** @type {(...request: Parameters<typeof send>) => Promise<any>} */
export async function call(...request) {
  return (await send(...request)).json();
}

/** @type {(route: "preview" | "convert", log: Blob, parameters: string[][]) => Promise<any>} */
export function readLog(route, log, parameters) {
  return call("POST", `/v1/${route}?${new URLSearchParams(parameters)}`, log, "application/octet-stream");
}

/** @type {(body: BodyInit) => Promise<void>} */
export async function submitAndShow(body) {
  location.hash = `#/jobs/${(await call("POST", "/v1/jobs", body)).id}`;
}

/** @type {(name: string) => string} */
export function campaignPath(name) {
  return `/v1/campaigns/${encodeURIComponent(name)}`;
}

/** @type {(name: string, log: Blob) => Promise<Campaign>} */
export function sendCounts(name, log) {
  return call("POST", `${campaignPath(name)}/counts`, log, "application/octet-stream");
}

/**
 * Never replaces the settings of one that exists.
 * @type {(name: string, settings: object, log: Blob) => Promise<void>}
 */
export async function startCampaign(name, settings, log) {
  const isFree = await send("GET", campaignPath(name)).then(() => false, (fault) => fault.status === 404 || Promise.reject(fault));
  if (!isFree) throw new Error("A campaign has this name already. Choose another, or send the file from that campaign's page.");
  await call("PUT", campaignPath(name), JSON.stringify(settings));
  await sendCounts(name, log);
  location.hash = `#/campaigns/${name}`;
}

const CURVE_MULTIPLES = [0.125, 0.25, 0.5, 1, 2, 4];

/**
 * Asks for all that the page of a budget's job shows unasked.
 * @type {(request: JobRequest) => string}
 */
export function withCurveAndShares(request) {
  if (request.instance.serving) return JSON.stringify(request);
  const { budget = 1, costs, min_variances, learning } = request.instance;
  const least = (learning?.min_observations ?? min_variances ?? []).reduce((sum, amount, index) => sum + amount * (costs?.[index] ?? 1), 0);
  const budgets = CURVE_MULTIPLES.map((multiple) => multiple * budget).filter((other) => other === budget || other > least * (1 + 1e-9));
  return JSON.stringify({ ...request, options: { ...request.options, budgets: [...new Set(budgets)], win_shares: true } });
}

/** @type {(job: Job) => boolean} */
export function isActive(job) {
  return job.status === "queued" || job.status === "running";
}

/** @type {(id: string) => string} */
export function shortId(id) {
  return id.slice(-8);
}

/** @type {(text: string) => Promise<Job[]>} */
export async function jobsWithIdEnding(text) {
  return /^[0-9a-f-]{8,36}$/i.test(text) ? (await call("GET", `/v1/jobs?id_ending=${text.toLowerCase()}`)).jobs : [];
}

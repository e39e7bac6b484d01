// The public API, with the key of this tab.

/**
 * @typedef {{phase: string, objective: number, upper_bound: number, gap: number, seconds: number}} Progress
 * @typedef {{objective: number, baseline: number, uniform_objective?: number, upper_bound: number, gap: number,
 *   spent: number, termination?: string, algorithm: string, solve_seconds: number, names?: string[],
 *   variances: number[], factor?: number[][]}} Solution
 * @typedef {{id: string, status: string, created_at: string, progress: Progress | null,
 *   error?: {detail: string}, result?: Solution}} Job
 */

export class ApiError extends Error {
  /**
   * @param {number} status
   * @param {{detail?: string, columns?: string[]}} problem
   */
  constructor(status, problem) {
    super(problem.detail ?? `The service answered ${status}.`);
    this.status = status;
    this.columns = problem.columns;
  }
}

/** @type {(key: string) => void} */
export function rememberKey(key) {
  sessionStorage.setItem("key", key);
}

/** @type {(method: string, path: string, body?: BodyInit, type?: string) => Promise<any>} */
export async function call(method, path, body, type = "application/json") {
  const key = sessionStorage.getItem("key");
  const headers = { "X-Requested-With": "varalloc", ...(body !== undefined && { "Content-Type": type }), ...(key && { Authorization: `Bearer ${key}` }) };
  const reply = await fetch(`.${path}`, { method, headers, body }).catch(() => {
    throw new ApiError(0, { detail: "The service cannot be reached." });
  });
  if (reply.status === 401) window.dispatchEvent(new Event("unauthorized"));
  if (!reply.ok) throw new ApiError(reply.status, await reply.json().catch(() => ({})));
  return reply.status === 204 ? null : reply.json();
}

/** @type {(job: Job) => boolean} */
export function isActive(job) {
  return job.status === "queued" || job.status === "running";
}

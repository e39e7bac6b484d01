// What the form for a log can ask for, and for which kinds of plan.

import { element, numberInput, select } from "./dom.js";

/** @typedef {{name: string, label: string, without?: string, mustChoose?: boolean, only?: string[], isRare?: boolean}} Role */
/** @typedef {{label: string, control: HTMLInputElement | HTMLSelectElement, only?: string[], isRare?: boolean}} Setting */

export const KINDS = [
  ["serving", "shares of traffic"],
  ["impressions", "a budget of impressions"],
  ["variance", "a budget of variance"],
];
const [SERVING, IMPRESSIONS, VARIANCE] = KINDS.map(([kind]) => [kind]);
const [COUNTS, BUDGETS] = [[...SERVING, ...IMPRESSIONS], [...IMPRESSIONS, ...VARIANCE]];

/** @type {Role[]} Each parameter that names a column, and what leaving it out means. */
export const ROLES = [
  { name: "set", label: "Auction", without: "all in one", mustChoose: true },
  { name: "member", label: "Ad or bidder", mustChoose: true },
  { name: "impressions", label: "Impressions", without: "each row is one", mustChoose: true, only: COUNTS },
  { name: "clicks", label: "Clicks", without: "revenue is the outcome", mustChoose: true, only: COUNTS },
  { name: "time", label: "Time", without: "all rows are one period", only: COUNTS },
  { name: "mean", label: "Mean", without: "every mean is 1", mustChoose: true, only: VARIANCE },
  { name: "bid", label: "Bid", without: "every bid is 1" },
  { name: "revenue", label: "Revenue", without: "a click is worth its bid", only: COUNTS },
  { name: "group", label: "Group of like rates", without: "all are alike", only: COUNTS },
  { name: "traffic", label: "Traffic in a round", without: "as in the log", only: SERVING },
  { name: "weight", label: "Weight of the auction", without: "its impressions, or 1", only: BUDGETS },
  { name: "reserve", label: "Reserve", without: "no reserve" },
  { name: "set", label: "Second key of the auction", without: "one key", isRare: true },
  { name: "member", label: "Second key of the bidder", without: "one key", isRare: true },
  { name: "squares", label: "Summed squares of revenue", without: "each row is one trial", only: COUNTS, isRare: true },
  { name: "cost", label: "Cost of an impression", without: "every cost is 1", only: IMPRESSIONS, isRare: true },
];

/**
 * The other parameters, each with a new control.
 * @type {(rounds: string) => Setting[]}
 */
export function settings(rounds) {
  /** @type {(label: string, name: string, placeholder: string, only: string[]) => Setting} */
  const number = (label, name, placeholder, only) => ({ label, only, isRare: true, control: numberInput({ name, placeholder }) });
  /** @type {(label: string, name: string, values: string[], only?: string[]) => Setting} */
  const choice = (label, name, values, only) => ({ label, only, isRare: true, control: select(values.map((value) => [value, value || "detect"]), "", name) });
  return [
    { label: "Rounds left", only: SERVING, control: numberInput({ name: "rounds", required: true, value: rounds }) },
    { label: "Budget", only: BUDGETS, control: numberInput({ name: "budget", required: true }) },
    number("Least share, from 0 to 1", "min_share", "0", SERVING),
    number("All traffic in a round", "total_traffic", "as in the log", SERVING),
    number("Lookahead in rounds", "lookahead", "a fifth of them", SERVING),
    number("Serve only ads of the last periods", "active", "all ads", COUNTS),
    number("Drift in a period", "drift", "fitted", COUNTS),
    choice("Length of a period", "period", ["", "hour", "day", "week", "month"], COUNTS),
    choice("Order of day and month", "date_order", ["", "day-first", "month-first"], COUNTS),
    number("Least new impressions each", "min_observations", "0", IMPRESSIONS),
    number("Most new impressions each", "max_observations", "no cap", IMPRESSIONS),
    number("Most variance each", "max_variance", "no cap", VARIANCE),
    choice("Correlation", "correlation", ["independent", "free"], VARIANCE),
    choice("Decimal mark", "decimal", ["", "point", "comma"]),
    { label: "Encoding", isRare: true, control: element("input", { name: "encoding", placeholder: "detect" }) },
    { label: "Keep a name such as NA", isRare: true, control: element("input", { name: "keep" }) },
  ];
}

// The three ways to start a job: a bid log, pasted JSON, or the example.

import { ApiError, call } from "./api.js";
import { actionButton, card, element, errorLine, fill, showError } from "./dom.js";

/** Each query parameter that names a column, its label, and the headers that suggest it. */
const ROLES = /** @type {const} */ ([
  ["set", "Auction", /^(set|auction|keyword|query|slot|impression)/i],
  ["member", "Bidder", /^(member|bidder|advertiser|buyer|campaign)([ _]?(id|name))?$/i],
  ["bid", "Bid", /^bid([ _]?(value|amount|price))?$/i],
  ["mean", "Mean", /^(mean|ctr|click[ _]?rate)/i],
  ["weight", "Weight", /^(weight|volume|searches)/i],
  ["reserve", "Reserve", /^(reserve|floor|open[ _]?bid)/i],
]);

/** @type {(body: BodyInit) => Promise<void>} */
async function submit(body) {
  const job = await call("POST", "/v1/jobs", body);
  location.hash = `#/jobs/${job.id}`;
}

/** @type {() => HTMLElement} */
export function submitCard() {
  const [error, picker] = [errorLine(), element("div")];
  const text = element("textarea", { rows: 4, ariaLabel: "JSON", placeholder: 'Or paste JSON, such as {"means": [0, 0, 0.5]}' });
  const input = element("input", { type: "file", accept: ".csv,.tsv,.txt,.json" });
  const drop = element("label", { className: "drop" }, "Drop a CSV with one bid a row", element("br"), input);

  /** @type {(file: File | undefined) => Promise<void>} */
  const take = async (file) => {
    error.textContent = "";
    fill(picker);
    if (!file) return;
    try {
      if (file.name.toLowerCase().endsWith(".json")) await submit(asRequest(await file.text(), file));
      else fill(picker, columnPicker(file, await columnsOf(file), error));
    } catch (fault) {
      showError(error, fault);
    }
  };
  input.onchange = () => take(input.files?.[0]);
  drop.ondragover = (event) => {
    event.preventDefault();
    drop.classList.add("over");
  };
  drop.ondragleave = () => drop.classList.remove("over");
  drop.ondrop = (event) => {
    event.preventDefault();
    drop.classList.remove("over");
    take(event.dataTransfer?.files[0]);
  };

  const solve = actionButton("Solve JSON", error, () => submit(asRequest(text.value, text.value)));
  const example = actionButton("Run the example", error, async () => submit(JSON.stringify(await call("GET", "/assets/example.json"))));
  const pasting = element("div", {}, text, element("div", { className: "row" }, solve, example));
  return card("New job", element("div", { className: "columns" }, drop, pasting), picker, error);
}

/**
 * Wraps a bare instance. Anything else goes as it is, and the service names the fault.
 * @type {(text: string, original: BodyInit) => BodyInit}
 */
function asRequest(text, original) {
  try {
    return "instance" in JSON.parse(text) ? original : `{"instance": ${text}}`;
  } catch {
    return original;
  }
}

/**
 * Asked without column names, the service lists those it finds.
 * @type {(file: File) => Promise<string[]>}
 */
async function columnsOf(file) {
  // Only UTF-8 survives being cut anywhere near a line end, so other files go whole.
  const head = new Uint8Array(await file.slice(0, 1 << 18).arrayBuffer());
  const sample = file.size > head.length && !head.includes(0) ? head.slice(0, head.lastIndexOf(10) + 1 || undefined) : file;
  const fault = await call("POST", "/v1/convert", sample, "text/csv").catch((refusal) => refusal);
  if (fault instanceof ApiError && fault.columns) return fault.columns;
  throw fault;
}

/** @type {(name: string, choices: string[][], chosen?: string) => HTMLSelectElement} */
function select(name, choices, chosen = "") {
  return element("select", { name }, ...choices.map(([value, label]) => element("option", { value, selected: value === chosen }, label)));
}

/** @type {(file: File, columns: string[], error: HTMLElement) => HTMLElement} */
function columnPicker(file, columns, error) {
  const choices = [["", "none"], ...columns.map((name, place) => [String(place + 1), name || `column ${place + 1}`])];
  /** @type {[string, HTMLSelectElement | HTMLInputElement][]} */
  const fields = ROLES.map(([name, label, hint]) => [label, select(name, choices, String(columns.findIndex((column) => hint.test(column)) + 1))]);
  fields.push(
    ["Variance budget", element("input", { name: "budget", value: "1", inputMode: "decimal" })],
    ["Cap for each bidder", element("input", { name: "max_variance", placeholder: "none", inputMode: "decimal" })],
    ["Correlation", select("correlation", [["independent", "independent"], ["free", "free"]])],
    ["First row", select("header", [["true", "is a header"], ["false", "is a bid"]])],
    ["Decimal mark", select("decimal", [["", "detect"], ["point", "point"], ["comma", "comma"]])],
  );
  const notes = element("div", { className: "warnings" });

  const convert = async () => {
    fill(notes);
    const given = fields.map(([, field]) => [field.name, field.value.trim()]).filter(([, value]) => value !== "");
    /** @type {{instance: object, warnings: string[]}} */
    const { instance, warnings } = await call("POST", `/v1/convert?${new URLSearchParams(given)}`, file, "text/csv");
    const solve = () => submit(JSON.stringify({ instance }));
    if (warnings.length === 0) return solve();
    const list = element("ul", {}, ...warnings.map((warning) => element("li", {}, warning)));
    fill(notes, list, actionButton("Solve with these warnings", error, solve, "primary"));
  };
  const form = element("div", { className: "fields", oninput: () => fill(notes) }, ...fields.map(([label, field]) => element("label", {}, label, field)));
  return element("div", {}, element("p", {}, `Pick the columns of ${file.name}.`), form, actionButton("Solve bid log", error, convert, "primary"), notes);
}

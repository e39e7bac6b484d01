// The form that turns a dropped log into a job. Nothing is assumed that it does not show.

import { readLog, submitAndShow, withCurveAndShares } from "./api.js";
import { actionButton, actionForm, element, errorLine, field, fill, numberInput, scrolling, select, showError } from "./dom.js";
import { guessColumns } from "./guesses.js";

/** @typedef {import("./api.js").Preview} Preview */
/** @typedef {{name: string, label: string, without?: string, mustChoose?: boolean, only?: string, isRare?: boolean}} Role */

/** @type {Role[]} Each parameter that names a column, and what leaving it out means. */
const ROLES = [
  { name: "set", label: "Auction", mustChoose: true },
  { name: "member", label: "Ad or bidder", mustChoose: true },
  { name: "impressions", label: "Impressions", without: "each row is one", mustChoose: true, only: "impressions" },
  { name: "clicks", label: "Clicks", mustChoose: true, only: "impressions" },
  { name: "mean", label: "Mean", without: "every mean is 1", mustChoose: true, only: "variance" },
  { name: "bid", label: "Bid", without: "every bid is 1" },
  { name: "group", label: "Group of like rates", without: "all are alike", only: "impressions" },
  { name: "weight", label: "Weight of the auction", without: "its impressions, or 1" },
  { name: "reserve", label: "Reserve", without: "no reserve" },
  { name: "cost", label: "Cost of an impression", without: "every cost is 1", only: "impressions", isRare: true },
  { name: "set", label: "Second key of the auction", without: "one key", isRare: true },
  { name: "member", label: "Second key of the bidder", without: "one key", isRare: true },
];
const NONE = "none";
const SHOWN_ROWS = 5;
const HEAD_BYTES = 1 << 18;

/** @type {(file: File, sheet: string) => Promise<Preview>} */
async function previewOf(file, sheet) {
  // Only plain UTF-8 survives being cut at a line end. Packed files and UTF-16 have zero bytes, and go whole.
  const head = new Uint8Array(await file.slice(0, HEAD_BYTES).arrayBuffer());
  const isCut = file.size > head.length && !head.includes(0);
  return readLog("preview", isCut ? file.slice(0, head.lastIndexOf(10) + 1 || HEAD_BYTES) : file, sheet ? [["sheet", sheet]] : []);
}

/** @type {(file: File, budget?: string) => Promise<HTMLElement>} */
export async function logForm(file, budget = "") {
  const [first, body, error] = [await previewOf(file, ""), element("div"), errorLine()];
  const sheet = select(first.sheets.map((name) => [name, name]));
  sheet.onchange = async () => {
    const wanted = sheet.value;
    error.textContent = "";
    fill(body);
    try {
      const preview = await previewOf(file, wanted);
      if (wanted === sheet.value) fill(body, columnsForm(file, preview, wanted, budget));
    } catch (fault) {
      showError(error, fault);
    }
  };
  fill(body, columnsForm(file, first, first.sheets[0] ?? "", budget));
  const title = element("h3", { tabIndex: -1, className: "name" }, `Check the columns of ${file.name}`);
  return element("div", {}, title, first.sheets.length > 1 && element("div", { className: "fields" }, field("Sheet", sheet)), error, body);
}

/** @type {(file: File, preview: Preview, sheet: string, firstBudget: string) => HTMLElement} */
function columnsForm(file, preview, sheet, firstBudget) {
  const [guesses, error, table, notes] = [guessColumns(preview), errorLine(), element("div"), element("div", { className: "warnings" })];
  const isVariance = !guesses.has("clicks") && !guesses.has("impressions") && (guesses.has("mean") || guesses.has("bid"));
  const unit = select([["impressions", "impressions"], ["variance", "variance"]], isVariance ? "variance" : "impressions");
  const header = select([["true", "is a header"], ["false", "is data"]]);
  const budget = numberInput({ name: "budget", required: true, value: firstBudget });
  const label = element("input", { value: file.name.slice(0, 200), maxLength: 200 });
  const pickers = ROLES.map((role) => ({ role, ...picker(role, preview.columns, role.isRare ? undefined : guesses.get(role.name)) }));
  /** @type {{only?: string, control: HTMLInputElement | HTMLSelectElement, label: string}[]} */
  const settings = [
    { only: "impressions", label: "Least new impressions each", control: numberInput({ name: "min_observations", placeholder: "0" }) },
    { only: "impressions", label: "Most new impressions each", control: numberInput({ name: "max_observations", placeholder: "no cap" }) },
    { only: "variance", label: "Most variance each", control: numberInput({ name: "max_variance", placeholder: "no cap" }) },
    { only: "variance", label: "Correlation", control: select([["independent", "independent"], ["free", "free"]], "", "correlation") },
    { label: "Decimal mark", control: select([["", "detect"], ["point", "point"], ["comma", "comma"]], "", "decimal") },
    { label: "Keep a name such as NA", control: element("input", { name: "keep" }) },
  ];
  const settingFields = settings.map((setting) => ({ ...setting, node: field(setting.label, setting.control) }));
  const picked = () => pickers.filter(({ control }) => !control.disabled && !["", NONE].includes(control.value));

  const update = () => {
    for (const { only, control, node } of [...settingFields, ...pickers.map((each) => ({ ...each, only: each.role.only }))]) {
      node.hidden = control.disabled = only !== undefined && only !== unit.value;
    }
    /** @type {(column: number) => string} */
    const rolesOf = (column) => picked().filter(({ control }) => control.value === String(column)).map(({ role }) => role.label).join(", ");
    fill(table, previewTable(preview, rolesOf));
    fill(notes);
  };
  const convert = async () => {
    const columns = picked().map(({ role, control }) => [role.name, reference(preview.columns, Number(control.value), header.value === "true")]);
    const others = [budget, ...settings.map(({ control }) => control)].filter(({ disabled }) => !disabled).map(({ name, value }) => [name, value.trim()]);
    const parameters = [...columns, ...others, ["header", header.value], ["sheet", sheet]].filter(([, value]) => value !== "");
    /** @type {import("./api.js").JobRequest & {warnings: string[]}} */
    const conversion = await readLog("convert", file, parameters);
    const solve = () => submitAndShow(withCurveAndShares({ ...conversion, label: label.value || undefined }));
    if (conversion.warnings.length === 0) return solve();
    const title = element("h3", { tabIndex: -1 }, "Read these first");
    const list = element("ul", {}, ...conversion.warnings.map((warning) => element("li", {}, warning)));
    fill(notes, title, list, actionButton("Go on with these warnings", error, solve, "primary"));
    title.focus();
  };

  /** @type {(isRare: boolean) => HTMLElement[]} */
  const pickerFields = (isRare) => pickers.filter(({ role }) => Boolean(role.isRare) === isRare).map(({ node }) => node);
  const rare = element("div", { className: "fields" }, ...pickerFields(true), ...settingFields.map(({ node }) => node), field("First row", header));
  const form = actionForm(
    "Make the plan",
    error,
    convert,
    element("div", { className: "fields" }, ...pickerFields(false)),
    element("div", { className: "fields" }, field("Budget", budget), field("Unit of the budget", unit), field("Label", label)),
    element("details", {}, element("summary", {}, "More options"), rare),
  );
  form.oninput = update;
  update();
  return element("div", {}, table, form, error, notes);
}

/** @type {(role: Role, columns: string[], guess: number | undefined) => {control: HTMLSelectElement, node: HTMLElement}} */
function picker({ name, label, without, mustChoose }, columns, guess) {
  const choices = [
    ...(mustChoose ? [["", "choose a column"]] : []),
    ...(without ? [[NONE, `none: ${without}`]] : []),
    ...columns.map((header, column) => [String(column), header || `column ${column + 1}`]),
  ];
  const control = Object.assign(select(choices, String(guess), name), { required: Boolean(mustChoose) });
  const note = element("small", {}, guess === undefined ? "" : "guessed from its header");
  control.onchange = () => fill(note);
  return { control, node: field(label, control, note) };
}

/**
 * A header where it is unmistakable, since the service then follows it through joined files. Otherwise a number.
 * @type {(columns: string[], column: number, hasHeader: boolean) => string}
 */
function reference(columns, column, hasHeader) {
  const name = columns[column];
  const isPlain = /^[^\\]{1,150}$/.test(name) && !/^\d+$/.test(name);
  const isOnlyOne = columns.filter((other) => other.toLowerCase() === name.toLowerCase()).length === 1;
  return hasHeader && isPlain && isOnlyOne ? name : String(column + 1);
}

/** @type {(preview: Preview, rolesOf: (column: number) => string) => HTMLElement} */
function previewTable({ columns, rows }, rolesOf) {
  const titles = columns.map((header, column) => element("th", {}, element("span", { className: "role" }, rolesOf(column) || "not used"), header));
  for (const [column, title] of titles.entries()) title.classList.toggle("used", rolesOf(column) !== "");
  const lines = rows.slice(0, SHOWN_ROWS).map((row) => element("tr", {}, ...row.map((cell) => element("td", {}, cell))));
  const table = element("table", { className: "preview" }, element("thead", {}, element("tr", {}, ...titles)), element("tbody", {}, ...lines));
  return scrolling("The first rows", table);
}

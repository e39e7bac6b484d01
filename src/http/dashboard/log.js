// The form that turns a dropped log into a job. Nothing is assumed that it does not show.

import { readLog, startCampaign, submitAndShow, withCurveAndShares } from "./api.js";
import { actionButton, actionForm, element, errorLine, field, fill, scrolling, select, showError } from "./dom.js";
import { reading } from "./fit.js";
import { guessColumns } from "./guesses.js";
import { KINDS, ROLES, settings } from "./roles.js";

/** @typedef {import("./api.js").Preview} Preview */
/** @typedef {import("./roles.js").Role} Role */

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

/** @type {(file: File, rounds?: string) => Promise<HTMLElement>} */
export async function logForm(file, rounds = "") {
  const [first, body, error] = [await previewOf(file, ""), element("div"), errorLine()];
  const sheet = select(first.sheets.map((name) => [name, name]));
  sheet.onchange = async () => {
    const wanted = sheet.value;
    error.textContent = "";
    fill(body);
    try {
      const preview = await previewOf(file, wanted);
      if (wanted === sheet.value) fill(body, columnsForm(file, preview, wanted, rounds));
    } catch (fault) {
      showError(error, fault);
    }
  };
  fill(body, columnsForm(file, first, first.sheets[0] ?? "", rounds));
  const title = element("h3", { tabIndex: -1, className: "name" }, `Check the columns of ${file.name}`);
  return element("div", {}, title, first.sheets.length > 1 && element("div", { className: "fields" }, field("Sheet", sheet)), error, body);
}

/** @type {(file: File, preview: Preview, sheet: string, rounds: string) => HTMLElement} */
function columnsForm(file, preview, sheet, rounds) {
  const [guesses, error, table, notes] = [guessColumns(preview), errorLine(), element("div"), element("div")];
  const isVariance = !guesses.has("clicks") && !guesses.has("impressions") && (guesses.has("mean") || guesses.has("bid"));
  const kind = select(KINDS, isVariance ? "variance" : "serving");
  const header = select([["true", "is a header"], ["false", "is data"]]);
  const label = element("input", { value: file.name.slice(0, 200), maxLength: 200 });
  const pickers = ROLES.map((role) => ({ ...role, ...picker(role, preview.columns, role.isRare ? undefined : guesses.get(role.name)) }));
  const others = settings(rounds).map((setting) => ({ ...setting, node: field(setting.label, setting.control) }));
  const picked = () => pickers.filter(({ control }) => !control.disabled && !["", NONE].includes(control.value));
  let changes = 0;

  const update = () => {
    changes++;
    for (const { only, control, node } of [...others, ...pickers]) node.hidden = control.disabled = !(only?.includes(kind.value) ?? true);
    /** @type {(column: number) => string} */
    const rolesOf = (column) => picked().filter(({ control }) => control.value === String(column)).map((role) => role.label).join(", ");
    fill(table, previewTable(preview, rolesOf));
    fill(notes);
  };
  const convert = async () => {
    const columns = picked().map(({ name, control }) => [name, reference(preview.columns, Number(control.value), header.value === "true")]);
    const given = others.filter(({ control }) => !control.disabled).map(({ control }) => [control.name, control.value.trim()]);
    const parameters = [...columns, ...given, ["header", header.value], ["sheet", sheet]].filter(([, value]) => value !== "");
    const asked = changes;
    /** @type {import("./api.js").Conversion} */
    const conversion = await readLog("convert", file, parameters);
    if (asked !== changes) return;
    const solve = () => submitAndShow(withCurveAndShares({ ...conversion, label: label.value || undefined }));
    const send = actionButton(conversion.warnings.length > 0 ? "Go on with these warnings" : "Make the plan", error, solve, "primary");
    fill(notes, ...reading(conversion), element("p", {}, send), kind.value === "serving" && campaignForm(file, parameters, others.map(({ control }) => control), error));
    notes.querySelector("h3")?.focus();
  };

  /** @type {(fields: {isRare?: boolean, node: HTMLElement}[], isRare: boolean) => HTMLElement[]} */
  const nodes = (fields, isRare) => fields.filter((each) => Boolean(each.isRare) === isRare).map(({ node }) => node);
  const rare = element("div", { className: "fields" }, ...nodes([...pickers, ...others], true), field("First row", header));
  const form = actionForm(
    "Read the log",
    error,
    convert,
    element("div", { className: "fields" }, field("Kind of plan", kind), ...nodes(others, false), field("Label", label)),
    element("div", { className: "fields" }, ...nodes(pickers, false)),
    element("details", {}, element("summary", {}, "More options"), rare),
  );
  form.oninput = update;
  update();
  return element("div", {}, table, form, error, notes);
}

/** @type {(file: File, parameters: string[][], controls: (HTMLInputElement | HTMLSelectElement)[], error: HTMLElement) => HTMLElement} */
function campaignForm(file, parameters, controls, error) {
  const name = element("input", { required: true, pattern: String.raw`[A-Za-z0-9][\w.\-]{0,99}`, title: "Letters, digits, dots, dashes and underscores" });
  const numbers = controls.filter((control) => control.inputMode === "decimal" || control.type === "number").map((control) => control.name);
  const settings = parameters.map(([key, value]) => [key, key === "header" ? value === "true" : numbers.includes(key) ? Number(value) : value]);
  const form = actionForm("Start the campaign", error, () => startCampaign(name.value, Object.fromEntries(settings), file), element("div", { className: "fields" }, field("Campaign name", name)));
  return element("details", {}, element("summary", {}, "Or keep it as a campaign, which takes each new day"), form);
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

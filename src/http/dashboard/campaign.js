// One campaign's page, kept current.

import { call, campaignPath, send, sendCounts } from "./api.js";
import { age, measuredGain, stateOf } from "./campaigns.js";
import { sharesChart } from "./charts.js";
import { actionButton, actionForm, badge, card, count, download, element, errorLine, field, figures, fill, keepCurrent, select, showError, warningList } from "./dom.js";
import { auctionsOf, sharesTable } from "./shares.js";

/** @typedef {import("./api.js").Campaign} Campaign */
/** @typedef {import("./api.js").Row} Row */
/** @typedef {import("./api.js").Shares} Shares */

/** With more sets than this, one is drawn at a time. */
const MOST_CHARTS = 6;
const [MOST_CHOICES, PLANS] = [2000, 120];

/** @type {(name: string, signal: AbortSignal) => HTMLElement} */
export function campaignPage(name, signal) {
  const [path, error, actionError, status] = [campaignPath(name), errorLine(), errorLine(), element("span", { role: "status" })];
  const [summary, charts, chosenSet, version] = [element("div"), element("div", { className: "columns" }), select([]), select([])];
  const setField = element("div", { className: "fields" }, field("Auction", chosenSet));
  let [seen, said] = ["", ""];

  /** @type {(row: Row) => HTMLElement} */
  const pauseButton = ({ set, name: member, reason }) => {
    const [paused, verb] = reason === "paused" ? [false, "Resume"] : [true, "Pause"];
    const change = () => call("POST", `${path}/members`, JSON.stringify([{ set, member, paused }])).then(refresh);
    return Object.assign(actionButton(verb, actionError, change), { id: encodeURIComponent(`pause\0${set}\0${member}`), ariaLabel: `${verb} ${member} in ${set}` });
  };
  const table = sharesTable([], pauseButton);

  /** @type {(pinned: unknown) => Promise<void>} */
  const drawHistory = async (pinned) => {
    const query = new URLSearchParams({ limit: String(PLANS), ...(!setField.hidden && { set: chosenSet.value }) });
    /** @type {Shares[]} */
    const plans = (await call("GET", `${path}/history?${query}`)).plans;
    // A period that was planned for several times is drawn as it was last.
    const drawn = plans.filter(({ period }, place) => period === null || period !== plans[place - 1]?.period).reverse();
    const sets = setField.hidden ? [...chosenSet.options].map(({ value }) => value) : [chosenSet.value];
    fill(charts, ...sets.map((set) => sharesChart(set, drawn)));
    const choices = plans.map((plan) => [String(plan.version), `${plan.version}, planned ${new Date(plan.planned_at).toLocaleString()}`]);
    if (pinned != null && plans.every((plan) => plan.version !== pinned)) choices.push([String(pinned), String(pinned)]);
    fill(version, ...select([["", "the latest, always"], ...choices]).options);
    version.value = String(pinned ?? "");
  };
  chosenSet.onchange = () => drawHistory(Number(version.value) || null).catch((fault) => showError(error, fault));

  const refresh = async () => {
    /** @type {Campaign} */
    const campaign = await call("GET", path);
    if (signal.aborted) return;
    error.textContent = campaign.error ? `The last plan failed: ${campaign.error.detail}` : "";
    if (status.textContent !== stateOf(campaign)) fill(status, badge(stateOf(campaign)));
    const overview = overviewOf(campaign);
    if (overview.textContent !== said) fill(summary, overview);
    said = overview.textContent ?? "";
    const state = `${campaign.version} ${campaign.published?.version}`;
    if (!campaign.published || state === seen) return;
    /** @type {Row[]} */
    const rows = await call("GET", `${path}/shares?format=rows`);
    const auctions = auctionsOf(rows, [...rows.reduce((sizes, { set }) => sizes.set(set, (sizes.get(set) ?? 0) + 1), new Map()).values()]);
    table.show(auctions);
    const chosen = chosenSet.value;
    fill(chosenSet, ...auctions.slice(0, MOST_CHOICES).map((set) => element("option", { value: set.name, selected: set.name === chosen }, set.name)));
    [setField.hidden, planned.hidden] = [auctions.length <= MOST_CHARTS, false];
    await drawHistory(campaign.settings.pinned);
    seen = state;
  };

  const pin = async () => {
    const pinned = Number(version.value) || null;
    await call("PUT", path, JSON.stringify({ ...(await call("GET", path)).settings, pinned }));
    await refresh();
  };
  const pinError = errorLine();
  const pinning = card("Pin a version", element("p", { className: "muted" }, "A pinned plan is served whatever new counts say. Pauses still apply to it."), actionForm("Serve this version", pinError, pin, element("div", { className: "fields" }, field("Version", version))), pinError);
  const planned = element("div", { hidden: true }, card("Shares being served", actionError, table.node), card("Shares over time", setField, charts), pinning);
  const saveCounts = async () => download(`${name}.csv`, await (await send("GET", `${path}/counts`)).blob());
  const title = element("div", { className: "row" }, element("h1", { tabIndex: -1, className: "name" }, name), status, actionButton("Download counts", error, saveCounts, "push"));
  document.title = `${name} - varalloc`;
  keepCurrent(signal, error, refresh);
  return element("div", {}, element("section", { className: "card" }, title, error, summary), uploadCard(name, refresh), planned);
}

/** @type {(campaign: Campaign) => HTMLElement} */
function overviewOf(campaign) {
  const { published, settings, measured, measured_reason, warnings } = campaign;
  const plan = published ? [["Latest plan", `version ${published.version}`], ["Planned", age(published.planned_at)], ["Counts up to", published.period ?? "no date"]] : [];
  const pinned = settings.pinned == null ? [] : [["Serving", `version ${settings.pinned}, pinned`]];
  const meaning = measured
    ? `The gain is what ${count(measured.periods)} periods really earned over an even split of the same impressions, and ± is its standard error.`
    : `There is no measured gain: ${measured_reason}.`;
  return element("div", {}, figures([...plan, ...pinned, ["Measured gain", measuredGain(campaign)]]), element("p", { className: "muted" }, meaning), warningList(warnings.map(({ detail }) => detail)));
}

/** @type {(name: string, refresh: () => Promise<void>) => HTMLElement} */
function uploadCard(name, refresh) {
  const [error, input, done] = [errorLine(), element("input", { type: "file", required: true }), element("p", { role: "status" })];
  const upload = async () => {
    const [file] = input.files ?? [];
    done.textContent = "";
    const { version } = await sendCounts(name, file);
    [input.value, done.textContent] = ["", `${file.name} is stored, as version ${version}.`];
    await refresh();
  };
  const note = element("p", { className: "muted" }, "The file's sums replace those of the same period, auction and ad, so a day can be sent again.");
  return card("Send counts", note, actionForm("Send the file", error, upload, element("div", { className: "fields" }, field("A day's file", input))), done, error);
}

import { rememberKey } from "./api.js";
import { campaignPage } from "./campaign.js";
import { campaignList } from "./campaigns.js";
import { element, fill } from "./dom.js";
import { jobPage } from "./job.js";
import { jobList } from "./list.js";
import { submitCard } from "./submit.js";

const page = /** @type {HTMLElement} */ (document.getElementById("page"));
const keyForm = /** @type {HTMLFormElement} */ (document.getElementById("key-form"));
const keyLabel = /** @type {HTMLElement} */ (document.getElementById("key-label"));
const keyInput = /** @type {HTMLInputElement} */ (document.getElementById("key"));
// Made once, so that a pasted request or a dropped file survives a look at a job.
const submitting = submitCard();
let leaving = new AbortController();

/** @type {() => void} */
function route() {
  leaving.abort();
  leaving = new AbortController();
  const id = location.hash.match(/^#\/jobs\/([0-9a-f-]+)$/i)?.[1];
  const campaign = location.hash.match(/^#\/campaigns\/([\w.-]+)$/)?.[1];
  document.title = "varalloc";
  if (id) fill(page, jobPage(id, leaving.signal));
  else if (campaign) fill(page, campaignPage(campaign, leaving.signal));
  else fill(page, element("h1", { tabIndex: -1, className: "lead" }, "Plan your next impressions"), campaignList(leaving.signal), submitting, jobList(leaving.signal));
}

/** @type {() => void} */
function routeAndFocus() {
  route();
  page.querySelector("h1")?.focus();
}

window.addEventListener("hashchange", routeAndFocus);
window.addEventListener("unauthorized", (event) => {
  if (!keyForm.hidden) return;
  const { hadKey } = /** @type {CustomEvent} */ (event).detail;
  keyLabel.textContent = hadKey ? "The service refused your key. Enter a new API key" : "This service needs an API key";
  keyForm.hidden = false;
  keyInput.focus();
});
keyForm.onsubmit = (event) => {
  event.preventDefault();
  rememberKey(keyInput.value.replace(/[^!-~]/g, ""));
  keyForm.reset();
  keyForm.hidden = true;
  routeAndFocus();
};
route();

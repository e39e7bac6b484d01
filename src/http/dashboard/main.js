import { rememberKey } from "./api.js";
import { fill } from "./dom.js";
import { jobPage } from "./job.js";
import { jobList } from "./list.js";
import { submitCard } from "./submit.js";

const page = /** @type {HTMLElement} */ (document.getElementById("page"));
const keyForm = /** @type {HTMLFormElement} */ (document.getElementById("key-form"));
const keyInput = /** @type {HTMLInputElement} */ (document.getElementById("key"));
// Made once, so that a pasted request or a dropped file survives a look at a job.
const submitting = submitCard();
let leaving = new AbortController();

/** @type {() => void} */
function route() {
  leaving.abort();
  leaving = new AbortController();
  const id = location.hash.match(/^#\/jobs\/([0-9a-f-]+)$/i)?.[1];
  if (id) fill(page, jobPage(id, leaving.signal));
  else fill(page, submitting, jobList(leaving.signal));
}

window.addEventListener("hashchange", route);
window.addEventListener("unauthorized", () => {
  keyForm.hidden = false;
});
keyForm.onsubmit = (event) => {
  event.preventDefault();
  rememberKey(keyInput.value.replace(/[^!-~]/g, ""));
  keyForm.reset();
  keyForm.hidden = true;
  route();
};
route();

// The ways to start a job: a log, pasted JSON, or an example.

import { send, submitAndShow } from "./api.js";
import { actionButton, card, element, errorLine, fill, showError } from "./dom.js";
import { logForm } from "./log.js";

const EXAMPLE_ROUNDS = "28";

/** @type {() => HTMLElement} */
export function submitCard() {
  const [error, chosen] = [errorLine(), element("div")];
  const input = element("input", { type: "file" });
  const drop = element("label", { className: "drop" }, "Drop a log of impressions and clicks: CSV, xlsx, Parquet, gzip or zstd", element("br"), input);
  /** @type {File | undefined} */
  let latest;

  /** @type {(file: File | undefined, rounds?: string) => Promise<void>} */
  const take = async (file, rounds) => {
    if (!file) return;
    latest = file;
    error.textContent = "";
    fill(chosen, element("p", { className: "muted", role: "status" }, `Reading ${file.name}.`));
    try {
      const form = file.name.toLowerCase().endsWith(".json") ? await submitAndShow(file) : await logForm(file, rounds);
      if (latest !== file) return;
      fill(chosen, form ?? null);
      chosen.querySelector("h3")?.focus();
    } catch (fault) {
      if (latest !== file) return;
      fill(chosen);
      showError(error, fault);
    }
  };
  input.onchange = () => {
    take(input.files?.[0]);
    // So that choosing the file again, once it is mended, is a change too.
    input.value = "";
  };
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

  /** @type {(name: string) => Promise<Blob>} */
  const asset = async (name) => (await send("GET", `/assets/${name}`)).blob();
  const example = actionButton("Open the example log", error, async () => {
    // What was typed into the last form meanwhile would be lost.
    fill(chosen);
    await take(new File([await asset("daily.csv")], "daily.csv"), EXAMPLE_ROUNDS);
  });
  const text = element("textarea", { rows: 4, ariaLabel: "JSON", placeholder: '{"means": [0, 0, 0.5]}' });
  const solve = actionButton("Solve JSON", error, () => submitAndShow(text.value));
  const jsonExample = actionButton("Run the JSON example", error, async () => submitAndShow(await asset("example.json")));
  const pasting = element("details", {}, element("summary", {}, "Or paste a request"), text, element("div", { className: "row" }, solve, jsonExample));
  const pitch = "Give what each ad has had so far. You get each auction's shares of traffic for the next round, or a plan for a budget of impressions.";
  return card("New plan", element("p", { className: "muted" }, pitch), drop, element("p", {}, example), chosen, pasting, error);
}

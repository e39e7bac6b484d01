// What was read from a log, to be checked before its job is sent.

import { count, element, figure, figures } from "./dom.js";

/** @type {(conversion: import("./api.js").Conversion) => (HTMLElement | false)[]} */
export function reading({ instance, fit, warnings }) {
  const found = [["Ads", count(instance.means.length)], ["Auctions", count(instance.sets?.length ?? 1)]];
  if (fit) {
    /** @type {(relative: number) => string} */
    const ofRate = (relative) => `${figure(100 * relative * (1 - fit.rate), 2)}%`;
    found.push(["Impressions", count(fit.impressions)]);
    found.push(fit.typical_amount ? ["Typical amount", figure(fit.typical_amount, 4)] : ["Clicks", count(fit.clicks)]);
    found.push(["Overall rate", `${figure(100 * fit.rate, 3)}%`], ["Spread of true rates", ofRate(fit.spread)]);
    if (fit.periods > 1) found.push(["Periods", count(fit.periods)], ["Drift in a period", fit.drift ? ofRate(fit.drift) : "none"]);
    if (fit.noise > 0) found.push(["Noise in a row", ofRate(fit.noise)]);
    if (fit.delay && fit.delay.length > 1) found.push(["Outcomes that come late", `${figure(100 * (1 - fit.delay[0]), 2)}%`]);
  }
  if (instance.serving) found.push(["Traffic in a round", figure(instance.serving.traffic.reduce((sum, each) => sum + each, 0), 6)]);
  const list = element("ul", {}, ...warnings.map((warning) => element("li", {}, warning)));
  return [
    element("h3", { tabIndex: -1 }, "Check what was read"),
    figures(found),
    warnings.length > 0 && element("div", { className: "warnings" }, element("h3", {}, "Read these first"), list),
  ];
}

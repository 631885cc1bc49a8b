// How long will the batteries last, if they go on like this?

import { byId, fill, html, note } from "./dom.js";
import { amount, number, percent, span } from "./format.js";
import { label, ofKind, subject } from "./assets.js";

const LEAST_HOURS = 24; // with less, the figure would only say what time of day it is
const SEASONS_HOURS = 300 * 24;

function life(site, battery, wear) {
  if (!wear || wear.hours < LEAST_HOURS) return note(`${subject(battery)} needs a full day's record for an estimate.`);
  const cycling = wear.cost > 0 && ` Cycling caused ${percent(wear.cost_parts.cycling / wear.cost)} of it, and time the rest.`;
  return html("div", {},
    html("div", { class: "chance" },
      html("p", { class: "figure" }, amount(wear.expected_life_years, "years")),
      html("b", {}, ofKind(site, "battery").length > 1 && `${label(battery)}: `, "from new, if always used like this")),
    note(`The ${span(3600 * wear.hours)} on record took ${amount(100 * wear.life_used, "%", 2)} of its life, worth `,
      `${amount(wear.cost, site.currency)}, in ${number(wear.full_cycles)} full cycles.`, cycling,
      wear.hours < SEASONS_HOURS && " Other seasons may differ."));
}

export function showWear(site, { batteries }) {
  const aged = ofKind(site, "battery").filter((battery) => battery.name in batteries);
  byId("wear").hidden = !aged.length;
  fill(byId("wear-body"), aged.map((battery) => life(site, battery, batteries[battery.name])));
}

// How long has each engine run, when is its service due, and how long will the fuel last?

import { bar, byId, fill, html, note } from "./dom.js";
import { DAY, amount, capital, date, percent } from "./format.js";
import { label, ofKind } from "./assets.js";

const SOURCES = { measured: "by its gauge", counted: "by the count", at_least: "or more, by the count" };
const STATES = { low: "Order fuel.", reserve: "What is left is kept for protection.", empty: "It is empty." };
const hours = (value) => amount(value, "h", Math.abs(value) < 10 ? 1 : 0);

function engine(genset, found, now) {
  const left = found.service_in_hours, due = found.exercise_due;
  const service = left !== null && (left > 0 ? `Service in ${hours(left)} of running. ` : `Service is overdue by ${hours(-left)}. `);
  const last = found.last_service && `Last serviced on ${date(found.last_service)}. `;
  const exercise = due && (new Date(due) > new Date(now) ? `Exercise by ${date(due)}, unless it runs anyway.` : "An exercise run is due.");
  return html("li", {}, html("div", {},
    html("b", {}, `${label(genset)}: ${hours(found.run_hours)} run`),
    (service || last || exercise) && note(service, last, exercise)));
}

/** `runs_out` is a day in the site's zone already, so no zone may shift it. */
function lasting({ runs_out: day, daily_l: daily }, now) {
  if (daily === null) return "After a day's record, it shows when the fuel runs out.";
  if (!day) return "Next to no fuel is being used.";
  const year = new Date(day) - new Date(now) > 300 * DAY ? "numeric" : undefined;
  const words = new Date(day).toLocaleDateString("en-GB", { weekday: "short", day: "numeric", month: "short", year, timeZone: "UTC" });
  return `At ${amount(daily, "l")} a day, it runs out on ${words}.`;
}

function tank(name, found, now) {
  const { level_l: level, capacity_l: capacity } = found;
  if (level === null) return html("li", {}, html("div", {}, html("b", {}, `${capital(name)}: the fuel level is unknown`)));
  return html("li", {}, html("div", { class: "genset" },
    html("b", {}, `${capital(name)}: ${amount(level, "l", 0)} `), `(${percent(level / capacity)}) ${SOURCES[found.source]}`,
    bar(level / capacity, [found.reserve_l / capacity]),
    note([found.state !== "empty" && lasting(found, now), STATES[found.state]].filter(Boolean).join(" "))));
}

export function showEngines(site, { gensets, fuel_tanks: tanks }, now) {
  const known = ofKind(site, "genset").filter((genset) => genset.name in gensets);
  byId("engines").hidden = !known.length;
  fill(byId("engine-list"), Object.entries(tanks).map(([name, found]) => tank(name, found, now)),
    known.map((genset) => engine(genset, gensets[genset.name], now)));
}

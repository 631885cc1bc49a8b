// What has it saved, against the simple rule?

import { bar, byId, fill, html, note } from "./dom.js";
import { amount, date, number, percent, span } from "./format.js";

function waiting({ hours, hours_needed: needed }) {
  return [
    html("p", { class: "lead" }, "Too early to tell."),
    html("div", { class: "battery" }, bar(hours / needed), note(`${Math.floor(hours)} of ${needed} hours recorded`)),
    note("A fair comparison with the simple rule needs a full day's record of the load, the sources and the battery."),
  ];
}

function table(site, { actual, rule }) {
  const rows = [
    [`Cost, ${site.currency}`, "cost"], ["Fuel, litres", "fuel_l"], ["Genset hours", "genset_hours"],
    ["Genset starts", "genset_starts", 0], ["Load not served, kWh", "unserved_kwh"], ["Energy put in storage, kWh", "stored_change_kwh"],
  ].filter(([, key]) => actual[key] || rule[key]);
  return html("table", { class: "versus" },
    html("thead", {}, html("tr", {}, html("td"), ["This plant", "Simple rule"].map((text) => html("th", { scope: "col" }, text)))),
    html("tbody", {}, rows.map(([text, key, digits]) => html("tr", {},
      html("th", { scope: "row" }, text), [actual, rule].map((run) => html("td", {}, number(run[key], digits)))))));
}

function figure(saved, base, unit, what) {
  const share = base > 0 && ` (${percent(Math.abs(saved) / base)})`;
  return html("div", { class: `chance ${saved >= 0 ? "good" : "warn"}` },
    html("p", { class: "figure" }, amount(Math.abs(saved), unit)),
    html("b", {}, saved >= 0 ? "less " : "more ", what, share));
}

function comparison(site, savings) {
  const { actual, rule, saved_fuel_l: fuel, saved_cost: cost } = savings, burns = actual.fuel_l > 0 || rule.fuel_l > 0;
  const period = `${span(3600 * savings.hours)} recorded from ${date(savings.from)} to ${date(savings.to)}`;
  return [
    burns && figure(fuel, rule.fuel_l, "litres", "fuel"),
    figure(cost, rule.cost, site.currency, "cost"),
    html("p", {}, `Against the simple rule, over ${period}.`),
    table(site, savings),
    note("The simple rule runs a genset only when the battery cannot carry the load. It is replayed on the same load and ",
      "weather. The savings allow for the energy left in storage. Fuel is estimated from the fuel curve, not metered."),
  ];
}

export function showSavings(site, savings) {
  fill(byId("savings-body"), savings.actual ? comparison(site, savings) : waiting(savings));
}

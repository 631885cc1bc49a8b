// Why is the plant doing that? Each setpoint that has an effect, with the controller's reason.

import { byId, fill, html, icon } from "./dom.js";
import { amount, celsius, kw, list } from "./format.js";
import { CLIMATE, label, owner, reason, series, setpointLabel } from "./assets.js";

const AT_LIMIT = 0.95; // a power that is further below its limit is not held back by it
const FLOWS = {
  grid: ["importing", "exporting"], battery: ["discharging", "charging"], hydrogen: ["fuel cell at", "electrolyser at"],
};

/** `sign` is 1 for a limit on what the asset gives, and -1 for one on what it takes. */
function holdsBack(asset, limit, sign, readings) {
  if (limit.cause === "override") return true;
  const power = readings[series(asset, "kw")], rated = sign > 0 ? asset.give_max_kw : asset.take_max_kw;
  return limit.value < rated && (power?.quality !== "good" || Math.max(sign * power.value, 0) >= AT_LIMIT * limit.value);
}

/** A setpoint in words, or nothing where it holds nothing back or another says the same. */
function decision(site, name, { setpoints, readings }) {
  const [asset, quantity] = owner(site, name), who = label(asset), setpoint = setpoints[name], { value } = setpoint;
  if (quantity === "on" && asset.kind === "genset") {
    const power = setpoints[series(asset, "kw")];
    return !value ? `${who} off` : power ? `${who} at ${kw(power.value)}` : `${who} on`;
  }
  if (quantity === "on") return value ? setpoint.cause === "override" && `${who} switched on` : `${who} switched off`;
  if (quantity === "limit_kw") return holdsBack(asset, setpoint, 1, readings) && `${who} limited to ${kw(value)}`;
  if (quantity === "charge_limit_kw") {
    return holdsBack(asset, setpoint, -1, readings) && `${who} charging limited to ${kw(value)}`;
  }
  if (quantity === "c") return `${who} set to ${celsius(value)}`;
  if (quantity !== "kw") return `${setpointLabel(site, name)}: ${value}`;
  if (asset.kind === "genset") return false;
  if (CLIMATE.includes(asset)) return value ? `${who} at ${kw(value)}` : `${who} off`;
  return value ? `${who} ${(FLOWS[asset.kind] ?? ["giving", "taking"])[Number(value < 0)]} ${kw(Math.abs(value))}` : `${who} idle`;
}

/** What the battery's energy is weighed against. Sources that show the same price are named together. */
function storedValue(site, { per_kwh: value, prices }) {
  const money = (price) => amount(price, site.currency, 2);
  const named = (asset) => (asset.name === asset.kind ? `the ${asset.kind}` : asset.name);
  const sources = site.assets.filter(({ name }) => name in prices), priceOf = ({ name }) => money(prices[name]);
  const rivals = [...new Set(sources.map(priceOf))].map((price) =>
    `${price} from ${sources.filter((asset) => priceOf(asset) === price).map(named).join(" or ")}`);
  const [worth, meaning] =
    money(value) === money(0) ? ["nothing now", "The plan expects to have energy to spare."]
    : value < 0 ? ["less than nothing", "The plan expects to gain by room in the battery."]
    : [money(value), "The plan expects it to save that much later."];
  return html("li", { class: "battery" }, icon("battery"),
    html("div", {}, html("b", {}, `One more stored kWh is worth ${worth}`), " ",
      html("span", { class: "note" }, meaning, rivals.length ? ` A kWh now costs ${list(rivals)}.` : "")));
}

export function showWhy(site, status) {
  const rows = Object.entries(status.setpoints).map(([name, setpoint]) => {
    const words = decision(site, name, status), { kind } = owner(site, name)[0];
    return words && html("li", { class: kind }, icon(kind),
      html("div", {}, html("b", {}, words), " ", html("span", { class: "note" }, reason(setpoint))));
  });
  if (status.stored_value) rows.push(storedValue(site, status.stored_value));
  fill(byId("why-title"), status.mode === "auto" ? "Why" : "What gridhelm would do");
  fill(byId("why"), rows.some(Boolean) ? rows : html("li", { class: "note" }, "Nothing is being held back or started."));
}

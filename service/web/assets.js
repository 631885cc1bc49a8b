// The operator's words for assets, setpoints and reasons.

import { capital } from "./format.js";

export const KINDS = {
  pv: "Solar", wind: "Wind", genset: "Genset", grid: "Grid", battery: "Battery", hydrogen: "Hydrogen", load: "Load",
  cooling: "Cooling", heating: "Heater",
};
export const RENEWABLES = ["pv", "wind"], STORAGES = ["battery", "hydrogen"];
/** The battery's cooling and heater are no assets of the site, but have series as if they were. */
export const CLIMATE = ["cooling", "heating"].map((kind) => ({ name: kind, kind }));

export const ofKind = (site, ...kinds) => kinds.flatMap((kind) => site.assets.filter((asset) => asset.kind === kind));
/** The kinds that the page has no words of its own for. Their power is positive into the bus. */
export const otherKinds = (site) => [...new Set(site.assets.map((asset) => asset.kind))].filter((kind) => !KINDS[kind]);
export const label = (asset) => (asset.name === asset.kind ? KINDS[asset.kind] ?? capital(asset.name) : asset.name);
export const subject = (asset) => (asset.name === asset.kind ? `The ${asset.kind}` : asset.name);
export const series = (asset, quantity) => `${asset.name}_${quantity}`;

/** The battery that forms the island's grid. */
export const mainBattery = (site) => ofKind(site, "battery")[0];

export const isDark = (status) => status.estimate.bus_live === false;
export const isRaised = (status, name) => status.alarms.some((alarm) => alarm.name === name);

/** Of a site with a grid: "on", "out", "back" while control waits for it to hold, or "unknown". */
export function gridState(status) {
  const { readings } = status;
  if (readings.grid_on?.quality !== "good") return "unknown";
  return !readings.grid_on.value ? "out" : isRaised(status, "grid") ? "back" : "on";
}

/** The asset that a setpoint belongs to, and its quantity. One name may begin with another, so the longest wins. */
export function owner(site, setpoint) {
  const owners = [...site.assets, ...CLIMATE].filter((asset) => setpoint.startsWith(`${asset.name}_`));
  const asset = owners.sort((a, b) => b.name.length - a.name.length)[0];
  return asset ? [asset, setpoint.slice(asset.name.length + 1)] : [{ name: setpoint, kind: "load" }, ""];
}

const QUANTITIES = { kw: "power", limit_kw: "limit", charge_limit_kw: "charge limit", on: "relay" };

export function setpointLabel(site, setpoint) {
  const [asset, quantity] = owner(site, setpoint);
  return `${label(asset)} ${QUANTITIES[quantity] ?? quantity.replaceAll("_", " ")}`;
}

const REASONS = { plan: "As planned", fallback: "By the fallback rule", override: "Set by an operator" };

export const reason = (setpoint) => REASONS[setpoint.cause] ?? capital(setpoint.reason);

// What is the plant doing now?

import { bar, byId, fill, html, icon, note, svg } from "./dom.js";
import { capital, celsius, kw, list, percent, span } from "./format.js";
import { COOLING, RENEWABLES, STORAGES, gridState, label, mainBattery, ofKind, otherKinds, series } from "./assets.js";
import { promiseNow } from "./exchange.js";

const IDLE_SHARE = 0.005; // of the largest rating: less is a meter's noise
const NOUNS = { pv: "solar", wind: "wind", genset: "the genset", grid: "the grid", battery: "the battery", hydrogen: "hydrogen" };
const GRID_TROUBLE = { out: "Grid is out", back: "Back, but not yet relied on", unknown: "Not known to be there" };

/** An asset's live power. `given` is positive into the bus, 0 when idle, and null unless the reading is good. */
function measure(asset, status, idleKw) {
  const { readings } = status;
  const good = (quantity) => {
    const reading = readings[series(asset, quantity)];
    return reading?.quality === "good" ? reading.value : null;
  };
  const power = good("kw"), sign = ["load", "cooling"].includes(asset.kind) ? -1 : 1;
  const given = power === null ? null : Math.abs(power) < idleKw ? 0 : sign * power;
  const grid = asset.kind === "grid" && gridState(status);
  return { asset, good, given, idleKw, grid, promise: grid === "on" && promiseNow(status), reading: readings[series(asset, "kw")] };
}

function trouble({ asset, good, idleKw, grid }) {
  if (good("fault")) return "Fault";
  if (grid) return GRID_TROUBLE[grid];
  if (good("on") === 0 && asset.kind === "load") return "Switched off";
  if (good("shed_kw") > idleKw) return `${kw(good("shed_kw"))} not served`;
  return good("auto") === 0 ? "Panel not in auto" : null;
}

function activity({ asset, good, given, idleKw, reading }) {
  if (!reading) return "Not measured";
  if (given === null) return reading.value === null ? "No reading" : `${span(reading.age_s)} old`;
  if (RENEWABLES.includes(asset.kind)) {
    const unused = (good("available_kw") ?? 0) - given;
    return unused > 4 * idleKw ? `${kw(unused)} unused` : given > 0 ? "Producing" : "Idle";
  }
  if (asset.kind === "hydrogen") return given > 0 ? "Fuel cell on" : given < 0 ? "Filling" : "Idle";
  if (asset.kind === "battery") return given > 0 ? "Discharging" : given < 0 ? "Charging" : "Idle";
  if (asset.kind === "grid") return given > 0 ? "Importing" : given < 0 ? "Exporting" : "Connected";
  if (asset.kind === "genset") return given > 0 || good("on") ? "Running" : "Off";
  if (asset.kind === "load") return given ? "Served" : "No demand";
  return given ? "Running" : "Off";
}

function charge({ asset, good }) {
  const soc = good("soc"), cells = good("cell_c");
  if (soc === null) return note("Charge unknown");
  return [bar(soc, [asset.soc_min]), note(html("b", {}, `${percent(soc)} full`), cells !== null && ` · ${celsius(cells)}`)];
}

/** `inwards` is 1 for a tile to the left of the bus, and -1 for one to its right. */
function wire(given, mostKw, inwards) {
  const width = given ? 2 + Math.round(6 * Math.min(Math.abs(given) / mostKw, 1)) : 2;
  const head = svg("path", { d: `M-6-${4 + width} 8 0-6 ${4 + width}z`, transform: `scale(${Math.sign(given) * inwards} 1)` });
  return svg("svg", { class: "wire", "aria-hidden": "true" },
    svg("line", { x2: "100%", y1: 12, y2: 12, "stroke-width": width }),
    Boolean(given) && svg("svg", { x: "50%", y: 12 }, head));
}

function tile(flow, mostKw, inwards) {
  const { asset, given, reading } = flow, problem = trouble(flow), value = given ?? reading?.value;
  const state = given ? "flowing" : given === null && reading ? "old" : "";
  return html("li", { class: `tile ${asset.kind} ${state}`, id: `asset-${asset.name}` },
    html("p", { class: "name" }, icon(asset.kind), label(asset)),
    html("p", { class: "power" }, kw(value == null ? null : Math.abs(value))),
    problem ? html("p", { class: "note trouble" }, problem) : note(activity(flow)),
    STORAGES.includes(asset.kind) && charge(flow),
    flow.promise && note(flow.promise),
    flow.grid && flow.good("peak_kw") > 0 && note(`Billed peak ${kw(flow.good("peak_kw"))}`),
    wire(given, mostKw, inwards));
}

function summary(flows) {
  const measured = flows.filter((flow) => flow.reading && flow.asset !== COOLING);
  if (!measured.length || measured.some((flow) => flow.given === null)) return "Not every power is known just now.";
  const kinds = (some) => [...new Set(some.map((flow) => flow.asset.kind))];
  const giving = measured.filter((flow) => flow.given > 0).sort((a, b) => b.given - a.given);
  const gensets = giving.filter((flow) => flow.asset.kind === "genset").length;
  const sources = kinds(giving).map((kind) => (kind === "genset" && gensets > 1 ? "the gensets" : NOUNS[kind] ?? `the ${kind}`));
  const taking = kinds(measured.filter((flow) => flow.given < 0));
  const uses = Object.entries({
    load: "supplying the load", battery: "charging the battery", hydrogen: "making hydrogen", grid: "exporting",
  }).filter(([kind]) => taking.includes(kind)).map(([, words]) => words);
  if (!sources.length || !uses.length) return "No power is flowing.";
  return capital(`${list(sources)} ${sources.length > 1 || gensets > 1 ? "are" : "is"} ${list(uses)}.`);
}

export function showNow(site, status) {
  const mostKw = Math.max(...site.assets.map((asset) => asset.give_max_kw ?? 0));
  const flowsOf = (assets) => assets.map((asset) => measure(asset, status, IDLE_SHARE * mostKw));
  const left = flowsOf(ofKind(site, ...RENEWABLES, "genset", "grid"));
  const right = flowsOf(ofKind(site, "load", ...STORAGES, ...otherKinds(site)));
  if (status.readings.cooling_kw && mainBattery(site).max_c !== null) {
    (left.length <= right.length ? left : right).push(measure(COOLING, status, 0.05));
  }
  fill(byId("now-summary"), summary([...left, ...right]));
  fill(byId("flow-left"), left.map((flow) => tile(flow, mostKw, 1)));
  fill(byId("flow-right"), right.map((flow) => tile(flow, mostKw, -1)));
}

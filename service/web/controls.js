// What an operator can change: the mode, overrides, acknowledgements and lock-outs.

import { byId, fill, html, note, press } from "./dom.js";
import { kw, number, span, when } from "./format.js";
import { request } from "./api.js";
import { owner, setpointLabel } from "./assets.js";
import { changes, mayWrite } from "./account.js";
import { ask, confirmThen, explain, toast } from "./dialogs.js";

const MODES = {
  auto: {
    note: "gridhelm controls the plant.",
    warning: "gridhelm takes control of the plant. A genset may start at once, so make sure that no one is working on one.",
  },
  observe: {
    note: "gridhelm watches and plans, but controls nothing. Overrides have no effect.",
    warning: "gridhelm stops controlling the plant, and leaves each device in its safe state. It will not start a genset when the battery runs low.",
  },
};

async function write(method, route, body) {
  try {
    await request(route, { method, body });
  } finally {
    changes.dispatchEvent(new Event("change")); // even without an answer, it may have gone through
  }
}

const report = (writing, done) => writing.then(() => toast(done), (error) => toast(explain(error)));

export async function acknowledge(alarms) {
  if (!(await mayWrite())) return;
  const each = (alarm) => write("POST", `alarms/${encodeURIComponent(alarm)}/acknowledge`).catch((error) => {
    if (error.status !== 404) throw error; // one that has cleared meanwhile needs nothing more
  });
  await report(Promise.all(alarms.map(each)), alarms.length > 1 ? "Alarms acknowledged." : "Alarm acknowledged.");
}

export async function clearLockout(genset) {
  if (!(await mayWrite())) return;
  await confirmThen(`Put ${genset} back in service?`, "It may start at once. Make sure that no one is working on it.",
    "Clear lock-out", () => write("DELETE", `gensets/${encodeURIComponent(genset)}/lockout`));
}

export async function switchMode(mode) {
  if (!(await mayWrite())) return;
  await confirmThen(`Switch to ${mode}?`, MODES[mode].warning, `Switch to ${mode}`, () => write("PUT", "mode", { mode }));
}

const isRelay = (site, setpoint) => owner(site, setpoint)[1] === "on";

function hint(site, { setpoint, low, high }) {
  const [asset, quantity] = owner(site, setpoint), range = `From ${number(low)} to ${kw(high)}.`;
  if (quantity === "on") return "Protection can still switch it off. Off is no isolation: open its breaker before working on the line.";
  if (quantity !== "kw") return range;
  if (asset.kind === "genset") return `${range} 0 stops it.${asset.give_min_kw ? ` Running, it gives at least ${kw(asset.give_min_kw)}.` : ""}`;
  if (asset.kind === "grid") return `${range} Above 0 imports, and below 0 exports.`;
  if (asset.kind === "hydrogen") return `${range} Above 0 runs the fuel cell, and below 0 the electrolyser.`;
  return asset.kind === "battery" ? `${range} Above 0 discharges, and below 0 charges.` : range;
}

export async function setOverride(site) {
  if (!(await mayWrite())) return;
  const { setpoint, power, relay, duration } = byId("override-dialog").querySelector("form").elements;
  const isGenset = (each) => owner(site, each.setpoint)[0].kind === "genset";
  const choices = [...site.overrides].sort((a, b) => isGenset(b) - isGenset(a));
  fill(setpoint, choices.map((each) => html("option", { value: each.setpoint }, setpointLabel(site, each.setpoint))));
  setpoint.onchange = () => {
    const chosen = choices[setpoint.selectedIndex];
    [power.min, power.max] = [chosen.low, chosen.high];
    power.disabled = power.parentElement.hidden = isRelay(site, chosen.setpoint);
    relay.parentElement.hidden = !power.disabled;
    fill(byId("override-hint"), hint(site, chosen));
  };
  setpoint.onchange();
  const value = () => (power.disabled ? Number(relay.value) : power.valueAsNumber);
  const wanted = () => ({ setpoint: setpoint.value, value: value(), duration_s: Number(duration.value) });
  if (await ask("override-dialog", () => write("POST", "overrides", wanted()))) toast("Override set.");
}

function overrideRow(site, { id, setpoint, value, expires }, now) {
  const left = span((Date.parse(expires) - Date.parse(now)) / 1000), name = setpointLabel(site, setpoint);
  const held = isRelay(site, setpoint) ? (value ? "on" : "off") : kw(value);
  const click = async () => (await mayWrite()) && report(write("DELETE", `overrides/${id}`), "Override cancelled.");
  return html("li", {},
    html("div", {}, html("b", {}, `${name}: ${held}`), note(`Until ${when(expires, now)}, in ${left}`)),
    html("button", { type: "button", id: `cancel-${id}`, "aria-label": `Cancel the override of ${name}`, click }, "Cancel"));
}

export function showControls(site, status) {
  press(byId("modes"), status.mode);
  fill(byId("mode-note"), MODES[status.mode].note);
  fill(byId("overrides"), status.overrides.map((override) => overrideRow(site, override, status.time)));
}

// Is all well? The answer in a line.

import { byId, fill, html, icon } from "./dom.js";
import { chance, count, span, when } from "./format.js";
import { isDark, mainBattery, series } from "./assets.js";
import { blackoutHeadline, showBlackout } from "./blackout.js";
import { chanceTone, lightsWords } from "./plan.js";

// The causes with which protection steps in. Those that end each charge or empty a tank are no news, and are left out.
const PROTECTION = [
  "blackout", "black_start", "battery_low", "low_voltage", "cell_limit", "cells_hot", "cells_cold", "soc_unknown",
  "limit_unknown", "demand_unknown", "inverter_overload", "inverter_overheated", "spinning_reserve", "genset_minimum_load",
  "reverse_power", "line_limit", "storage_fault", "overload", "battery_empty", "feeder_priority", "feeder_waiting",
  "fuel_empty", "pilot_load",
];
const ICONS = { dark: "bad" };

export function announce(tone, title, text) {
  byId("verdict").className = `verdict ${tone}`;
  fill(byId("verdict-text"), icon(ICONS[tone] ?? tone), html("div", {}, html("h2", {}, title), html("p", {}, text)));
}

function inCharge({ mode, planned_at: plannedAt, setpoints }) {
  if (mode !== "auto") return "gridhelm is only observing: it controls nothing, and starts no genset.";
  const protecting = Object.values(setpoints).find(({ cause }) => PROTECTION.includes(cause));
  if (protecting) return `Protection has stepped in: ${protecting.reason.replace("protection: ", "")}.`;
  return plannedAt ? "gridhelm is running the plant to its plan." : "The fallback rule is running the plant until there is a plan.";
}

/** In observe, the tone and the words for a chance that falls short if the plant is left as it is. */
function unattendedRisk(site, status, plan) {
  if (status.mode === "auto" || !status.planned_at || plan?.probability_in_auto?.soc === undefined) return null;
  const tone = chanceTone(site, plan, "soc");
  return ["bad", "warn"].includes(tone) && {
    tone,
    text: ` Left as it is, there is a ${chance(plan.probability.soc)} chance that ${lightsWords(site)}.`
      + ` In auto it would be ${chance(plan.probability_in_auto.soc)}.`,
  };
}

function judge(site, status, plan) {
  if (isDark(status)) return ["dark", ...blackoutHeadline(status)];
  const { alarms, readings, overrides } = status, risk = unattendedRisk(site, status, plan);
  const fresh = alarms.filter((alarm) => !alarm.acknowledged).length;
  const text = inCharge(status) + (risk ? risk.text : "") + (overrides.length ? ` ${count(overrides.length, "override")} in force.` : "");
  const tone = risk?.tone === "bad" || alarms.some((alarm) => alarm.severity === "critical") ? "bad" : "warn";
  if (risk) return [tone, "The supply is at risk", text];
  if (fresh) return [tone, `${count(fresh, "alarm")} ${fresh === 1 ? "needs" : "need"} attention`, text];
  if (alarms.length) return [tone, `${count(alarms.length, "alarm")} still active`, text];
  const vital = [series(mainBattery(site), "soc"), ...site.assets.map((asset) => series(asset, "kw"))];
  if (vital.some((name) => readings[name] && readings[name].quality !== "good") || !readings[vital[0]]) {
    return ["warn", "Some readings are missing", text];
  }
  return status.mode === "auto" ? ["good", "All is well", text] : ["watching", "Not in control", text];
}

/** A blackout can take the site's PC or its link down, so the last word from there still counts. */
function noContact(status, silentS) {
  const title = `No contact with the site${silentS < 90 ? "" : ` for ${span(silentS)}`}`, at = when(status.time, status.time);
  return isDark(status) ? ["bad", title, `It was in a blackout when it was last heard, at ${at}. Trying again.`]
    : ["unknown", title, `This is the plant as it was at ${at}. Trying again.`];
}

/** `silentS` is for how long the service has not been heard, if that is too long. */
export function showVerdict(site, status, plan, silentS) {
  const [tone, title, text] = silentS ? noContact(status, silentS) : judge(site, status, plan);
  announce(tone, title, text);
  showBlackout(site, silentS ? null : status);
  document.title = `${title} · ${site.name}`;
}

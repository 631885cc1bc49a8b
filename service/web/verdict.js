// Is all well? The answer in a line, and the alarms behind it.

import { byId, fill, html, icon, note } from "./dom.js";
import { capital, count, span, when } from "./format.js";
import { mainBattery, series } from "./assets.js";
import { acknowledge, clearLockout } from "./controls.js";

export function announce(tone, title, text) {
  byId("verdict").className = `verdict ${tone}`;
  fill(byId("verdict-text"), icon(tone), html("div", {}, html("h2", {}, title), html("p", {}, text)));
}

function judge(site, status) {
  const { alarms, readings, overrides } = status;
  const fresh = alarms.filter((alarm) => !alarm.acknowledged).length;
  const inCharge = status.mode !== "auto" ? "gridhelm is only observing, and controls nothing."
    : status.planned_at ? "gridhelm is running the plant to its plan."
    : "The fallback rule is running the plant until there is a plan.";
  const text = inCharge + (overrides.length ? ` ${count(overrides.length, "override")} in force.` : "");
  if (fresh) return ["bad", `${count(fresh, "alarm")} ${fresh === 1 ? "needs" : "need"} attention`, text];
  if (alarms.length) return ["warn", `${count(alarms.length, "alarm")} still active`, text];
  const vital = [series(mainBattery(site), "soc"), ...site.assets.map((asset) => series(asset, "kw"))];
  if (vital.some((name) => readings[name] && readings[name].quality !== "good") || !readings[vital[0]]) {
    return ["warn", "Some readings are missing", text];
  }
  if (readings.grid_on?.value === 0) return ["warn", "The grid is out", `The site is an island. ${text}`];
  return ["good", status.mode === "auto" ? "All is well" : "No alarms", text];
}

function alarmRow(alarm, now) {
  const button = (text, click) =>
    html("button", { type: "button", id: `${text}:${alarm.name}`, click }, text);
  const genset = alarm.name.match(/^genset:(.*)/)?.[1];
  const seen = alarm.acknowledged && ` · acknowledged by ${alarm.acknowledged.by}`;
  return html("li", {},
    html("div", {}, html("b", {}, capital(alarm.message)), note(`Since ${when(alarm.since, now)}`, seen)),
    alarm.message.startsWith(`${genset} is locked out`) && button("Clear lock-out", () => clearLockout(genset)),
    !seen && button("Acknowledge", () => acknowledge(alarm.name)));
}

/** `silentS` is for how long the service has not been heard, if that is too long. */
export function showVerdict(site, status, silentS) {
  const lost = `This is the plant as it was at ${when(status.time, status.time)}. Trying again.`;
  const silence = silentS < 90 ? "" : ` for ${span(silentS)}`;
  const [tone, title, text] = silentS ? ["unknown", `No contact with the site${silence}`, lost] : judge(site, status);
  announce(tone, title, text);
  document.title = `${title} · ${site.name}`;
  const ranked = [...status.alarms].sort((a, b) => Boolean(a.acknowledged) - Boolean(b.acknowledged));
  fill(byId("alarms"), ranked.map((alarm) => alarmRow(alarm, status.time)));
}

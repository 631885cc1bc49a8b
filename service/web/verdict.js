// Is all well? The answer in a line.

import { byId, fill, html, icon } from "./dom.js";
import { count, span, when } from "./format.js";
import { mainBattery, series } from "./assets.js";

const EVERYDAY = /is full$|^the tank/; // protection also ends each charge, which is no news

export function announce(tone, title, text) {
  byId("verdict").className = `verdict ${tone}`;
  fill(byId("verdict-text"), icon(tone), html("div", {}, html("h2", {}, title), html("p", {}, text)));
}

function inCharge({ mode, planned_at: plannedAt, setpoints }) {
  if (mode !== "auto") return "gridhelm is only observing, and controls nothing.";
  const causes = Object.values(setpoints).map(({ reason }) => reason.match(/^protection: ([^;]*)/)?.[1]);
  const cause = causes.find((each) => each && !EVERYDAY.test(each));
  if (cause) return `Protection has stepped in: ${cause}.`;
  return plannedAt ? "gridhelm is running the plant to its plan." : "The fallback rule is running the plant until there is a plan.";
}

function judge(site, status) {
  const { alarms, readings, overrides } = status;
  const fresh = alarms.filter((alarm) => !alarm.acknowledged).length;
  const text = inCharge(status) + (overrides.length ? ` ${count(overrides.length, "override")} in force.` : "");
  if (fresh) return ["bad", `${count(fresh, "alarm")} ${fresh === 1 ? "needs" : "need"} attention`, text];
  if (alarms.length) return ["warn", `${count(alarms.length, "alarm")} still active`, text];
  const vital = [series(mainBattery(site), "soc"), ...site.assets.map((asset) => series(asset, "kw"))];
  if (vital.some((name) => readings[name] && readings[name].quality !== "good") || !readings[vital[0]]) {
    return ["warn", "Some readings are missing", text];
  }
  return ["good", status.mode === "auto" ? "All is well" : "No alarms", text];
}

/** `silentS` is for how long the service has not been heard, if that is too long. */
export function showVerdict(site, status, silentS) {
  const lost = `This is the plant as it was at ${when(status.time, status.time)}. Trying again.`;
  const silence = silentS < 90 ? "" : ` for ${span(silentS)}`;
  const [tone, title, text] = silentS ? ["unknown", `No contact with the site${silence}`, lost] : judge(site, status);
  announce(tone, title, text);
  document.title = `${title} · ${site.name}`;
}

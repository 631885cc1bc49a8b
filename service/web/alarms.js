// The alarms, each as a headline that can be read at a glance, and the detail that a technician needs.

import { byId, fill, html, note } from "./dom.js";
import { capital, when } from "./format.js";
import { acknowledge, clearLockout } from "./controls.js";

// The gravest first: each severity's tone and word.
const SEVERITIES = { critical: ["bad", "Critical"], warning: ["warn", "Warning"], info: ["unknown", "Notice"] };
const rank = (alarm) => 2 * Object.keys(SEVERITIES).indexOf(alarm.severity) + Boolean(alarm.acknowledged);

/** An alarm's name is its kind, and after a colon the device or asset that it is about. */
const kindAndSubject = ({ name }) => name.match(/^([^:]*):?(.*)$/s).slice(1);

function headlineAndDetail(alarm) {
  const [kind, subject] = kindAndSubject(alarm);
  if (kind === "device") return [`${subject} is not answering`, alarm.message.replace(`Device ${subject}: `, "")];
  const [, headline, detail] = alarm.message.match(/^(.*?)(?:[:.] (.*))?$/s);
  return [capital(headline), detail];
}

const button = (text, about, click) =>
  html("button", { type: "button", id: `${text}:${about}`, "aria-describedby": about && `alarm-${about}`, click }, text);

function row(alarm, { time, gensets }) {
  const [headline, detail] = headlineAndDetail(alarm), key = encodeURIComponent(alarm.name);
  const [kind, subject] = kindAndSubject(alarm), [tone, severity] = SEVERITIES[alarm.severity];
  const seen = alarm.acknowledged && ` · acknowledged by ${alarm.acknowledged.by}`;
  return html("li", { class: tone },
    html("div", {}, html("b", { id: `alarm-${key}` }, headline), note(`${severity} · since ${when(alarm.since, time)}`, seen)),
    kind === "genset" && gensets[subject] === "locked_out" && button("Clear lock-out", key, () => clearLockout(subject)),
    !seen && button("Acknowledge", key, () => acknowledge([alarm.name])),
    detail && note(capital(detail)));
}

export function showAlarms(status) {
  const { alarms } = status, fresh = alarms.filter((alarm) => !alarm.acknowledged), all = byId("acknowledge-all");
  fill(byId("alarms"), [...alarms].sort((a, b) => rank(a) - rank(b)).map((alarm) => row(alarm, status)));
  all.hidden = fresh.length < 2;
  all.onclick = () => acknowledge(fresh.map((alarm) => alarm.name)); // only those that the operator could see
}

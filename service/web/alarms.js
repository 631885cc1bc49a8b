// The alarms, each as a headline that can be read at a glance, and the detail that a technician needs.

import { byId, fill, html, note } from "./dom.js";
import { capital, when } from "./format.js";
import { acknowledge, clearLockout } from "./controls.js";

function headlineAndDetail({ name, message }) {
  const device = name.match(/^device:(.*)/s)?.[1], prefix = `Device ${device}: `;
  if (message.startsWith(prefix)) return [`${device} is not answering`, message.slice(prefix.length)];
  const [, headline, detail] = message.match(/^(.*?)(?:[:.] (.*))?$/s);
  return [capital(headline), detail];
}

const button = (text, about, click) =>
  html("button", { type: "button", id: `${text}:${about}`, "aria-describedby": about && `alarm-${about}`, click }, text);

function row(alarm, now) {
  const [headline, detail] = headlineAndDetail(alarm), key = encodeURIComponent(alarm.name);
  const genset = alarm.name.match(/^genset:(.*)/)?.[1];
  const seen = alarm.acknowledged && ` · acknowledged by ${alarm.acknowledged.by}`;
  return html("li", {},
    html("div", {}, html("b", { id: `alarm-${key}` }, headline), note(`Since ${when(alarm.since, now)}`, seen)),
    alarm.message.startsWith(`${genset} is locked out`) && button("Clear lock-out", key, () => clearLockout(genset)),
    !seen && button("Acknowledge", key, () => acknowledge([alarm.name])),
    detail && note(capital(detail)));
}

export function showAlarms({ alarms, time }) {
  const fresh = alarms.filter((alarm) => !alarm.acknowledged), all = byId("acknowledge-all");
  fill(byId("alarms"), [...fresh, ...alarms.filter((alarm) => alarm.acknowledged)].map((alarm) => row(alarm, time)));
  all.hidden = fresh.length < 2;
  all.onclick = () => acknowledge(fresh.map((alarm) => alarm.name)); // only those that the operator could see
}

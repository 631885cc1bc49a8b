// Do the devices answer?

import { byId, fill, html, icon, note } from "./dom.js";
import { capital, span } from "./format.js";

// The worst first.
const STATES = {
  down: ["bad", "Not answering"], degraded: ["warn", "Has problems"], waiting: ["unknown", "Not heard yet"], ok: ["good", "OK"],
};

function row(device) {
  const [tone, words] = STATES[device.state];
  const heard = device.state === "down" && device.age_s !== null && `Last heard ${span(device.age_s)} ago`;
  const details = device.state === "ok" ? [] : [...device.problems, device.advice, heard].filter(Boolean);
  return html("li", { class: tone }, icon(tone),
    html("div", {},
      html("p", { class: "split" }, device.name, html("span", { class: "state" }, words)),
      details.map((text) => note(capital(text)))));
}

export function showDevices({ devices }) {
  const rank = (device) => Object.keys(STATES).indexOf(device.state);
  const well = devices.filter((device) => device.state === "ok").length;
  fill(byId("devices-count"), devices.length ? `${well} of ${devices.length} OK` : "The site file lists none");
  fill(byId("device-list"), [...devices].sort((a, b) => rank(a) - rank(b)).map(row));
}

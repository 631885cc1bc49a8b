// The bus is dead: since when, why, what gridhelm is doing about it, and what a person can do.

import { byId, fill, html } from "./dom.js";
import { kw, list, span, when } from "./format.js";
import { isDark, label, ofKind, reason, series, subject } from "./assets.js";

// By the blackout's likely cause: what happened, and what a person can do about that.
const CAUSES = {
  cut_off: [
    "The inverter has probably cut off on a flat battery, whatever the charge reads.",
    "Look at the battery's voltage and the inverter's display. The inverter may need a restart by hand.",
  ],
  overload: [
    "An overload has probably tripped the supply.",
    "Switch off large loads, such as mills and pumps. Then reset the inverter or the breaker that has tripped.",
  ],
  genset_lost: ["The genset that carried the load has dropped out.", "Check that genset's fuel, breaker and panel."],
  unknown: ["The cause is not known.", "Look at the inverter's display, the battery's switch and the main breakers."],
};

// By a genset's phase: what the set is doing, and what a person can do if gridhelm cannot get further alone.
const BREAKER = "If the site stays dark, check its breaker and any changeover switch.";
const PHASES = {
  starting: ["is being started"],
  warming_up: ["has started, and is warming up"],
  connecting: ["has started, and gridhelm is waiting for it to connect"],
  running: ["is running, and gridhelm is waiting to see the bus live", BREAKER],
  running_unasked: ["was started by someone else, but does not feed the bus", BREAKER],
  cooling_down: ["is cooling down"],
  stopping: ["is stopping"],
  pausing: ["has failed, and is tried again after a pause", "Check its fuel, its starter battery and its breaker."],
  locked_out: ["is locked out after failed starts, and is tried only now and then", "Check its fuel and its starter battery, then press Clear lock-out below."],
  faulted: ["cannot be started: its panel reports a shutdown", "Mend the fault that its panel shows, and reset the panel."],
  no_fuel: ["cannot be started: its tank is empty", "Fill its tank."],
  not_in_auto: ["cannot be started: its panel is not in auto", "If no one is working on it, start it or put its panel in auto."],
  unheard: ["cannot be started: its panel does not answer", "Start it at its panel."],
};
const BY_HAND = ["cannot be started by gridhelm", "Start it at its panel."];

function gensetWords(genset, { gensets, setpoints }) {
  const phase = gensets[genset.name], asked = setpoints[series(genset, "on")];
  const stopped = asked && (asked.value ? PHASES.starting : [`is not being started. ${reason(asked)}`]);
  const [doing, advice] = (phase === "stopped" ? stopped : PHASES[phase]) ?? BY_HAND;
  return [`${subject(genset)} ${doing}.`, advice && `${label(genset)}: ${advice}`];
}

/** What gridhelm is doing, and what a person can do, as two lists of sentences. */
function response(site, status) {
  const gensets = ofKind(site, "genset"), engines = gensets.map((genset) => gensetWords(genset, status));
  const checks = engines.map(([, advice]) => advice);
  if (status.mode !== "auto") {
    const start = gensets.length > 0 && "Start a genset at its panel, or switch to Auto so that gridhelm does.";
    return [["Nothing. It is only observing, and starts no genset and moves no relay."], [start, ...checks]];
  }
  const open = ofKind(site, "load").filter((load) => status.setpoints[series(load, "on")]?.value === 0
    && status.setpoints[series(load, "on")].cause !== "override");
  return [[
    ...engines.map(([doing]) => doing),
    !gensets.length && "The site has no genset to start, so gridhelm waits for the supply to return.",
    open.length > 0 && `gridhelm holds ${list(open.map(label))} off, and switches the feeders on one by one once the bus is live.`,
  ], checks];
}

const causeWords = ({ estimate }) => CAUSES[estimate.blackout_cause] ?? CAUSES.unknown;

/** The verdict's title and text. */
export function blackoutHeadline(status) {
  const { dark_since: since, unserved_kw: unserved } = status.estimate;
  const demand = unserved ? `About ${kw(unserved)} of demand is not served.` : "No load is served.";
  return [since ? `Blackout since ${when(since, status.time)}` : "Blackout", `${causeWords(status)[0]} ${demand}`];
}

const part = (id, title, sentences) =>
  html("div", { id }, html("h3", {}, title), html("ul", {}, sentences.filter(Boolean).map((text) => html("li", {}, text))));

/** Without a status, or with a live bus, it shows nothing. */
export function showBlackout(site, status) {
  const panel = byId("blackout");
  panel.hidden = !status || !isDark(status);
  if (panel.hidden) return fill(panel);
  const [doing, advice] = response(site, status), since = status.estimate.dark_since;
  const lasted = since && `Dark for ${span(Math.max(Date.parse(status.time) - Date.parse(since), 0) / 1000)}. `;
  fill(panel,
    part("blackout-doing", "What gridhelm is doing", doing),
    part("blackout-advice", "What you can do", [...advice, causeWords(status)[1]]),
    html("p", {}, lasted, "The power can return at any moment. Treat all wiring as live, ",
      "and take a genset's panel out of auto before working on it."));
}

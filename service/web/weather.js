// The credit that each weather provider's licence asks for.

import { html, note } from "./dom.js";
import { when } from "./format.js";

const PROVIDERS = {
  "open-meteo": ["Open-Meteo.com", "https://open-meteo.com/"],
  "met-norway": ["MET Norway", "https://www.met.no/en"],
};
const link = (text, href) => html("a", { href, rel: "noreferrer" }, text);

export function weatherCredit({ weather, time }) {
  if (!weather) return null;
  return note("Weather data by ", link(...PROVIDERS[weather.provider]),
    " (", link("CC BY 4.0", "https://creativecommons.org/licenses/by/4.0/"), "), adapted to this site by gridhelm. ",
    weather.issued ? `Last fetched: ${when(Date.parse(weather.issued), Date.parse(time))}.` : "None has come yet.");
}

// Numbers and times as text. Times are in the site's zone, wherever the browser is.

export const MINUTE = 60e3, HOUR = 60 * MINUTE, DAY = 24 * HOUR;
const LOCALE = "en-GB";
const FIELDS = { weekday: "short", day: "numeric", month: "short", hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
let calendar;

/** Returns the zone in use, which is UTC in a browser too old to know the site's. */
export function useZone(timeZone) {
  try {
    calendar = new Intl.DateTimeFormat(LOCALE, { ...FIELDS, timeZone });
    return timeZone;
  } catch {
    return useZone("UTC");
  }
}

/** The site's weekday, day, month, hour and minute at a time, which is in milliseconds or ISO 8601. */
export const local = (time) =>
  Object.fromEntries(calendar.formatToParts(new Date(time)).map((part) => [part.type, part.value]));

export function clock(time) {
  const { hour, minute } = local(time);
  return `${hour}:${minute}`;
}

export function date(time) {
  const { day, month } = local(time);
  return `${day} ${month}`;
}

export const dayAndClock = (time) => `${local(time).weekday} ${date(time)}, ${clock(time)}`;

/** The time of day, with the day unless that is today. */
export function when(time, now) {
  const apart = Math.abs(new Date(time) - new Date(now));
  if (date(time) === date(now) && apart < 2 * DAY) return clock(time);
  return `${apart < 6 * DAY ? local(time).weekday : date(time)} ${clock(time)}`;
}

export function span(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  return seconds < 48 * 3600 ? `${Math.round(seconds / 3600)} hours` : `${Math.round(seconds / 86400)} days`;
}

export function number(value, digits = Math.abs(value) < 100 ? 1 : 0) {
  if (value == null) return "–";
  const size = Math.abs(value).toLocaleString(LOCALE, { minimumFractionDigits: digits, maximumFractionDigits: digits });
  return value < 0 && /[1-9]/.test(size) ? `−${size}` : size;
}

export const amount = (value, unit, digits) => (value == null ? "–" : `${number(value, digits)}\u00a0${unit}`);
export const kw = (value) => amount(value, "kW");
export const celsius = (value) => amount(value, "°C");
export const percent = (share) => amount(share == null ? null : 100 * share, "%", 0);

/** Rounded down, and never certain: it is an estimate from a sample. */
export const chance = (share) => (share > 0.99 ? ">99\u00a0%" : percent(Math.floor(100 * share + 1e-6) / 100));

/** Only a plain word: an address or a series' name stays as it is spelt. */
export const capital = (text) => text.replace(/^[a-z](?=[a-z']*[:,.]?(\s|$))/, (letter) => letter.toUpperCase());
export const count = (many, noun) => `${many} ${noun}${many === 1 ? "" : "s"}`;
export const list = (items) => (items.length > 1 ? `${items.slice(0, -1).join(", ")} and ${items.at(-1)}` : items[0]);

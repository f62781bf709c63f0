// Times, which are in seconds since 1970, on the clocks of the chosen zone: UTC, or the browser's own.

export const DAY = 86400;

let isLocal = false;

export const useZone = (zone) => (isLocal = zone === "local");
export const secondsOf = (text) => Date.parse(text) / 1000;
export const edgesOf = ({ start, end }) => ({ start: secondsOf(start), end: secondsOf(end) });
export const offsetAt = (time) => (isLocal ? -60 * new Date(1000 * time).getTimezoneOffset() : 0);

/** As links and the server have it. */
export const inUtc = (time) => new Date(Math.round(1000 * time)).toISOString().replace(".000", "");

/** As a date-and-time field has it: 2026-03-02T09:23:00. */
export const onClocks = (time) => new Date(1000 * (time + offsetAt(time))).toISOString().slice(0, 19);
export const day = (time) => onClocks(time).slice(0, 10);
export const clock = (time) => onClocks(time).slice(11);

/** A date with or without a time and a zone. It is NaN for any other text, and for times before 1970. */
export function parseTime(text, zone) {
  const found = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[-+ ]\d\d:\d\d)?)?$/.exec(text.trim());
  if (!found) return NaN;
  const [, date, time = "00:00", offset = zone === "local" ? "" : "Z"] = found;
  const seconds = secondsOf(`${date}T${time}${offset.replace(" ", "+")}`); // In a link, a plus arrives as a space.
  return seconds >= 0 && inUtc(secondsOf(date)).startsWith(date) ? seconds : NaN;
}

export function zoneAt(time) {
  const format = new Intl.DateTimeFormat("en-US", { timeZoneName: "short" });
  return isLocal ? format.formatToParts(1000 * time).find((part) => part.type === "timeZoneName").value : "UTC";
}

export const moment = (time) => `${day(time)} ${clock(time)} ${zoneAt(time)}`;

export function period(start, end) {
  const firstZone = zoneAt(start) === zoneAt(end) ? "" : ` ${zoneAt(start)}`;
  const lastDay = day(end) === day(start) ? "" : `${day(end)} `;
  return `${day(start)} ${clock(start)}${firstZone} to ${lastDay}${clock(end)} ${zoneAt(end)}`;
}

/** The clock alone for a time of the same day as `near`. */
export const briefly = (time, near) =>
  day(time) === day(near) ? clock(time) : `${day(time)} ${clock(time).slice(0, 5)}`;

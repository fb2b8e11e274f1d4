// What the user has chosen to look at. It is stored in the URL, so that it can be shared or reloaded.

const NUMBERS = ["source", "low", "high", "span", "end", "marker", "peak", "absolute", "top", "down"];
const WORDS = ["tab", "search", "sort"];
const listeners = [];
let timer;

/** @type {Place} */
export const place = { paused: false };
export const onMove = (listener) => listeners.push(listener);

function read() {
  const given = new URLSearchParams(location.hash.slice(1));
  for (const name of WORDS) place[name] = given.get(name);
  for (const name of NUMBERS) {
    const value = parseFloat(given.get(name));
    place[name] = Math.abs(value) < 1e12 ? value : null;
  }
  if (!(place.low !== null && place.low < place.high)) place.low = place.high = null;
  for (const name of ["span", "top"]) if (!(place[name] > 0)) place[name] = null;
  place.source = Math.max(0, Math.floor(place.source)) || null;
  place.paused = false;
}

function address() {
  const set = [...NUMBERS, ...WORDS].filter((name) => place[name] !== null && place[name] !== "");
  const text = (value) => (typeof value === "number" ? String(Number(value.toFixed(4))) : value);
  return set.length ? `#${new URLSearchParams(set.map((name) => [name, text(place[name])]))}` : location.pathname;
}

/**
 * Applies changes and redraws. The browser's Back button undoes a `jump`.
 * @param {Place} changes
 */
export function move(changes, jump = false) {
  clearTimeout(timer);
  if (jump) history.replaceState(null, "", address());
  Object.assign(place, changes);
  if (jump) history.pushState(null, "", address());
  // Browsers limit the rate of URL changes, and a drag makes hundreds.
  else timer = setTimeout(() => history.replaceState(null, "", address()), 150);
  for (const listener of listeners) listener();
}

read();
addEventListener("popstate", () => {
  read();
  move({});
});

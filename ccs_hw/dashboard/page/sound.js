// The files of a saved transmission, and the one player of their sound.

import { $, el, setText } from "./dom.js";

const size = (bytes) => (bytes < 1e6 ? `${Math.ceil(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`);

/** A cell's contents. */
export function fileLinks(files) {
  const here = files.filter((file) => file.address);
  if (!here.length) return Object.assign(el("span", "", "not on this disk"), { title: files[0]?.name ?? "" });
  const plays = here.filter(({ name }) => name.endsWith(".wav")).map(({ kind, name, address }) =>
    Object.assign(el("button", "listen", `▶ ${kind.toUpperCase()}`), { value: address, name, ariaLabel: `Play as ${kind.toUpperCase()}` }),
  );
  const links = here.map(({ kind, name, bytes, address }) => {
    const ending = name.split(".").at(-1);
    return Object.assign(el("a", "", ending === "wav" ? `${kind}.wav` : ending), { href: address, download: name, title: `${name}, ${size(bytes)}` });
  });
  return [...plays, ...links];
}

$("rows").addEventListener("click", ({ target }) => {
  if (!target.matches(".listen")) return;
  $("listening").hidden = false;
  setText("playing", target.name);
  $("sound").src = target.value;
  $("sound").play().catch(() => {}); // a failure is told of below, and a second click is none
});
$("sound").addEventListener("error", () => setText("playing", "That file has been removed or changed."));

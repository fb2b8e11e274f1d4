// Links to a saved transmission's files, and the audio player.

import { $, el, setText, targetOf } from "./dom.js";

const size = (bytes) => (bytes < 1e6 ? `${Math.ceil(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`);

/**
 * Returns the contents of a table cell.
 * @param {SavedFile[]} files
 */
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

$("rows").addEventListener("click", (event) => {
  const target = targetOf(event);
  if (!target.matches(".listen")) return;
  $("listening").hidden = false;
  setText("playing", target.name);
  $("sound").src = target.value;
  $("sound").play().catch(() => {}); // The listener below reports failures. An interruption by another click is not one.
});
$("sound").addEventListener("error", () => setText("playing", "That file has been removed or changed."));

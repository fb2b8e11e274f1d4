// DOM and canvas helpers. Everything from a scanner reaches the page through text nodes, never as markup.

/** @template {string} Id @param {Id} id */
export const $ = (id) => /** @type {Id extends keyof Elements ? Elements[Id] : HTMLElement} */ (document.getElementById(id));

/** Returns an event's target. Only a button has a `value`, so callers test for one. */
export const targetOf = (/** @type {Event} */ event) => /** @type {HTMLElement & { value?: string, name?: string }} */ (event.target);

/** @template {keyof HTMLElementTagNameMap} Tag @param {Tag} tag @param {string} [className] */
export function el(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter((child) => child != null));
  return node;
}

export function mark(verdict) {
  return Object.assign(el("i", verdict), { title: verdict });
}

/** @param {string} id @param {string} text */
export function setText(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

/**
 * Replaces only the children that differ, so that selections and clicks survive a frame.
 * @param {string} id
 * @param {Node[]} nodes
 */
export function fill(id, nodes) {
  const parent = $(id);
  nodes.forEach((node, i) => {
    const old = parent.children[i];
    if (!old) parent.append(node);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  });
  while (parent.children.length > nodes.length) parent.lastChild.remove();
}

const style = getComputedStyle(document.documentElement);
const names = "page card well line text muted busy idle unknown stay accent fault new unheard hatch".split(" ");
export const color = /** @type {Record<ColorName, string>} */ (
  Object.fromEntries(names.map((n) => [n, style.getPropertyValue(`--${n}`).trim()]))
);

/**
 * Returns a cleared context that draws in CSS pixels, with the canvas's width and height.
 * @param {HTMLCanvasElement} canvas
 * @returns {[Context, number, number]}
 */
export function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const size = [width, height].map((length) => Math.round(length * devicePixelRatio));
  if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
  const ctx = canvas.getContext("2d");
  ctx.reset();
  ctx.scale(devicePixelRatio, devicePixelRatio);
  ctx.font = "11px system-ui, sans-serif";
  ctx.textBaseline = "middle";
  return [ctx, width, height];
}

/** @param {Context | OffscreenCanvasRenderingContext2D} ctx */
export function box(ctx, fillStyle, x, y, width, height) {
  ctx.fillStyle = fillStyle;
  ctx.fillRect(x, y, width, height);
}

/** @param {Context} ctx @param {CanvasTextAlign} align */
export function label(ctx, text, x, y, align = "center", fillStyle = color.muted) {
  ctx.fillStyle = fillStyle;
  ctx.textAlign = align;
  ctx.fillText(text, x, y);
}

/**
 * Returns a function that draws a centred label unless it would touch an earlier one.
 * @param {Context} ctx
 */
export function labelRow(ctx, left, right) {
  const occupied = [];
  return (text, x, y, fillStyle) => {
    const half = ctx.measureText(text).width / 2;
    const at = Math.max(left + half, Math.min(right - half, x));
    if (occupied.some(([a, b, row]) => Math.abs(row - y) < 12 && at - half < b + 7 && at + half > a - 7)) return;
    occupied.push([at - half, at + half, y]);
    label(ctx, text, at, y, "center", fillStyle);
  };
}

/**
 * Shows the lines from `describe(x, y)` by the pointer. Call the result when the data changes.
 * @param {HTMLCanvasElement} canvas
 * @param {(x: number, y: number) => string[]} describe
 */
export function tooltip(canvas, describe) {
  /** @type {PointerEvent} */
  let pointer = null;
  const refresh = () => {
    if (!pointer) return;
    const { left, top } = canvas.getBoundingClientRect();
    const lines = describe(pointer.clientX - left, pointer.clientY - top);
    const tip = $("tip");
    tip.hidden = !lines;
    if (!lines) return;
    fill("tip", lines.filter(Boolean).map((line) => el("div", "", line)));
    const below = pointer.clientY + 18;
    const fits = below + tip.offsetHeight < innerHeight;
    tip.style.left = "0";
    tip.style.left = `${Math.max(4, Math.min(pointer.clientX + 12, innerWidth - tip.offsetWidth - 8))}px`;
    tip.style.top = `${fits ? below : pointer.clientY - tip.offsetHeight - 12}px`;
  };
  const point = (event) => {
    pointer = event;
    refresh();
  };
  const leave = () => {
    if (pointer) $("tip").hidden = true;
    pointer = null;
  };
  canvas.addEventListener("pointermove", point);
  canvas.addEventListener("pointerdown", point);
  canvas.addEventListener("pointerleave", (event) => event.pointerType === "touch" || leave());
  addEventListener("pointerdown", leave, true);
  addEventListener("scroll", leave, true);
  return refresh;
}

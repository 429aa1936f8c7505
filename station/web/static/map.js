// The map of bolts. Shape and sign tell the states apart, so colour is never the only cue.

import { rem, svg } from "./dom.js";

const TICK = "M-.5 0l.35 .38 .65 -.75";
const QUESTION = "M-.3 -.3a.3 .3 0 1 1 .45 .26q-.15 .09 -.15 .2M0 .58v.01";
const SIGNS = { done: TICK, passed: TICK, bad: "M-.4 -.4l.8 .8M.4 -.4l-.8 .8", doubt: QUESTION };
const HEXAGON = "1,0 .5,.866 -.5,.866 -1,0 -.5,-.866 .5,-.866";
const RING = 1.3;

export function drawMap(map, bolts) {
  const { width, height } = map.getBoundingClientRect();
  const [across, down] = [extent(bolts.map(({ x }) => x)), extent(bolts.map(({ y }) => y))];
  let radius = 2.7 * rem();
  const places = () => {
    const margins = 2.2 * RING * radius;
    // One scale for both directions, so that a circle stays one.
    const scale = Math.min((width - margins) / across.length, (height - margins) / down.length);
    return bolts.map(({ x, y }) => [width / 2 + scale * (x - across.middle), height / 2 + scale * (y - down.middle)]);
  };
  while (radius > 0.5 * rem() && leastDistance(places()) < 2.45 * radius) radius *= 0.96;
  const drawn = places().map((place, index) => drawBolt(bolts[index], place, radius));
  map.replaceChildren(...drawn.filter((_, i) => !bolts[i].due), ...drawn.filter((_, i) => bolts[i].due));
}

function extent(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  return { middle: (low + high) / 2, length: Math.max(high - low, 0.5) };
}

function leastDistance(places) {
  const toLater = ([x, y], index) => places.slice(index + 1).map(([u, v]) => Math.hypot(x - u, y - v));
  return Math.min(...places.map((place, index) => Math.min(...toLater(place, index))));
}

function drawBolt({ name, look, due }, [x, y], radius) {
  const letters = [...name];
  const label = letters.length > 6 ? `…${letters.slice(-5).join("")}` : name;
  const size = Math.min(1, 2.2 / [...label].length);
  const sign = SIGNS[look] && svg("g", { class: "sign", transform: "translate(.72 -.72) scale(.42)" },
    svg("circle", { r: 1 }), svg("path", { d: SIGNS[look] }));
  return svg("g", { class: `bolt ${look}${due ? " due" : ""}`, "data-bolt": name, transform: `translate(${x} ${y}) scale(${radius})` },
    due && svg("circle", { class: "ring", r: RING }),
    svg("polygon", { points: HEXAGON }),
    // Browsers round tiny font sizes before they scale them.
    svg("text", { "font-size": 100, transform: `scale(${size / 100})` }, label),
    sign);
}

// The report's explorer. Text from the input only ever goes into text nodes.
"use strict";

const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const count = data.names.length;
const KINDS = { "<f8": Float64Array, "<f4": Float32Array, "<i4": Int32Array };
const arrays = {};
for (const [name, [kind, text]] of Object.entries(data.arrays)) {
  arrays[name] = new KINDS[kind](Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
}
const COLOURS = ["#fff3c4", "#fed976", "#feb24c", "#fd8d3c", "#e8502a", "#bd1526", "#6d0020"];
const NO_FIT = "#8a8a8a";
const state = { place: data.start, period: data.period };
const inUnits = data.units ? ` (${data.units})` : "";

function row(name, place) {
  const width = arrays[name].length / count;
  return Array.from(arrays[name].subarray(place * width, (place + 1) * width));
}

function figure(value) {
  if (Number.isNaN(value)) return "–";
  if (!Number.isFinite(value)) return "no limit";
  const nudged = value * (1 + 1e-7); // halves round up, as in words.py
  if (Math.abs(nudged) < 100) return String(Number(nudged.toPrecision(3)));
  return Number(nudged.toPrecision(4)).toLocaleString("en", { maximumFractionDigits: 0 });
}

function add(parent, tag, attributes = {}, text = "") {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

// The chosen place

function choose(place, message = "") {
  state.place = place;
  $("found").textContent = message;
  $("matches").replaceChildren();
  $("place").textContent = data.names[place];
  const facts = [data.status[place] ? `No fit: ${data.causes[data.status[place]]}.` : "Fitted."];
  if (arrays.years[place]) facts.push(`${figure(arrays.years[place])} usable years.`);
  if (data.regions && !data.status[place]) facts.push(`Region ${data.regions[place]}.`);
  $("status").textContent = facts.join(" ");
  $("levels").replaceChildren();
  data.periods.forEach((period, k) => {
    const line = add($("levels"), "tr", k === state.period ? { class: "chosen" } : {});
    add(line, "th", { scope: "row" }, `${period} years`);
    add(line, "td", {}, figure(row("return_level", place)[k]));
    if (!arrays.upper) return;
    const limits = ["lower", "upper"].map((name) => figure(row(name, place)[k]));
    add(line, "td", {}, data.status[place] ? "–" : limits.join(" to "));
  });
  drawCurve(place);
  if (data.map) $("marker").setAttribute("d", shapes[place].getAttribute("d"));
}

// The m-th worst of n blocks stands at the chance m / (n + 1), converted to a year's.
function observedAt(place) {
  const block = arrays.block[place];
  const blocks = arrays.years[place] / block;
  const years = row("year", place);
  const period = (m) => 1 / (1 - (1 - (m + 1) / (blocks + 1)) ** (1 / block));
  return row("observed", place)
    .map((value, m) => ({ value, year: years[m], period: period(m) }))
    .filter((one) => Number.isFinite(one.value) && one.period >= data.curvePeriods[0]);
}

function roundSteps(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = power * [1, 2, 5, 10].find((k) => (high - low) / (k * power) <= 6);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

function drawCurve(place) {
  const svg = $("curve");
  const [left, right, top, bottom] = [66, 410, 24, 232];
  const [curve, observed] = [row("curve", place), observedAt(place)];
  const values = [...curve, ...observed.map((one) => one.value)].filter(Number.isFinite);
  svg.replaceChildren();
  svg.parentNode.hidden = !values.length;
  if (!values.length) return;
  let [low, high] = [Math.min(...values), Math.max(...values)];
  const span = high - low || Math.abs(high) || 1;
  const limits = arrays.upper ? [row("lower", place), row("upper", place)] : [];
  // A limit many times the level would flatten all else, so it may end at the frame.
  const ends = limits.flat().filter((value) => !Number.isNaN(value));
  low = Math.max(Math.min(low, ...ends), low - span) - 0.04 * span;
  high = Math.min(Math.max(high, ...ends), high + span) + 0.04 * span;
  const [first, last] = [data.curvePeriods[0], data.curvePeriods.at(-1)];
  const x = (period) => left + ((right - left) * Math.log(period / first)) / Math.log(last / first);
  const y = (value) => bottom - (bottom - top) * Math.min(Math.max((value - low) / (high - low), 0), 1);
  for (const value of roundSteps(low, high)) {
    add(svg, "path", { class: "rule", d: `M${left} ${y(value)}H${right}` });
    const brief = Math.abs(value) >= 1e6 ? value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 4 }) : figure(value);
    add(svg, "text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, brief);
  }
  const ticks = last > 700 ? [2, 10, 100, 1e3, 1e4, 1e5] : [2, 5, 10, 20, 50, 100, 200, 500];
  for (const period of ticks.filter((one) => one >= first && one <= last)) {
    add(svg, "path", { class: "rule", d: `M${x(period)} ${top}V${bottom}` });
    add(svg, "text", { x: x(period), y: bottom + 16, "text-anchor": "middle" }, figure(period));
  }
  add(svg, "text", { x: (left + right) / 2, y: 268, "text-anchor": "middle" }, "Return period (years)");
  add(svg, "text", { x: 4, y: 13 }, `Level${inUnits}`);
  data.periods.forEach((period, k) => {
    if (!limits.length || Number.isNaN(limits[0][k] + limits[1][k])) return;
    add(svg, "path", { class: "limits", d: `M${x(period)} ${y(limits[0][k])}V${y(limits[1][k])}` });
    if (limits[1][k] > high) add(svg, "path", { class: "beyond", d: `M${x(period) - 7} ${top}h14l-7 -10z` });
    if (limits[0][k] < low) add(svg, "path", { class: "beyond", d: `M${x(period) - 7} ${bottom - 6}h14l-7 10z` });
  });
  const points = curve.flatMap((v, k) => (Number.isFinite(v) ? [x(data.curvePeriods[k]), y(v)] : []));
  add(svg, "polyline", { class: "model", points: points.join(" ") });
  for (const one of observed) {
    const dot = add(svg, "circle", { cx: x(one.period), cy: y(one.value), r: 2.6 });
    add(dot, "title", {}, `${one.year}: ${figure(one.value)} ${data.units}`);
  }
  const worst = observed.slice(0, 3).map((one) => `${one.year} (${figure(one.value)})`);
  $("worst").textContent = worst.length ? `The worst years were ${worst.join(", ")}.` : "";
}

// The map

const shapes = [];

function drawMap() {
  const svg = $("map");
  const r = Math.max(6, Math.min(26, 260 / Math.sqrt(count)));
  const disc = `m${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
  svg.setAttribute("viewBox", `0 0 ${data.map.size.join(" ")}`);
  const group = add(svg, "g", { class: data.isGrid ? "cells" : "sites" });
  data.map.shapes.forEach((shape, place) => {
    const d = shape && `${shape}${data.map.points ? disc : ""}z`;
    shapes.push(add(group, "path", { d, "data-place": place }));
  });
  add(svg, "path", { class: "outline", d: data.map.outline });
  add(svg, "path", { id: "marker" });
  const placeOf = (event) => Number(event.target.dataset.place);
  group.addEventListener("click", (event) => choose(placeOf(event)));
  group.addEventListener("pointerover", (event) => {
    const level = figure(row("return_level", placeOf(event))[state.period]);
    $("pointed").textContent = `${data.names[placeOf(event)]}: ${level} ${data.units}`;
  });
  svg.addEventListener("keydown", step);
}

// An arrow key goes to the nearest place in its direction.
function step(event) {
  const way = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
  if (!way) return;
  event.preventDefault();
  const corner = (place) => data.map.shapes[place].slice(1).split(" ", 2).map(Number);
  const [x, y] = corner(state.place);
  const next = nearest((place) => {
    const [dx, dy] = [corner(place)[0] - x, corner(place)[1] - y];
    const [along, aside] = [dx * way[0] + dy * way[1], Math.abs(dx * way[1] - dy * way[0])];
    return along > 0 ? along + 3 * aside : Infinity;
  });
  if (next.place >= 0) choose(next.place);
}

function nearest(distanceTo) {
  let best = { place: -1, distance: Infinity };
  for (let place = 0; place < count; place++) {
    const distance = distanceTo(place);
    if (distance < best.distance) best = { place, distance };
  }
  return best;
}

// Classes hold about equal numbers of places, and the darkest is the worst.
function colourMap() {
  const values = data.names.map((_, place) => row("return_level", place)[state.period]);
  const sorted = values.filter(Number.isFinite).sort((a, b) => a - b);
  const at = (k) => sorted[Math.floor((k * sorted.length) / COLOURS.length)];
  const rounded = sorted.length ? COLOURS.slice(1).map((_, k) => Number(at(k + 1).toPrecision(3))) : [];
  const breaks = [...new Set(rounded)].filter((edge) => edge > sorted[0] && edge <= sorted.at(-1));
  if (!breaks.length && sorted.at(-1) > sorted[0]) breaks.push(sorted.find((v) => v > sorted[0]));
  const colour = (k) => {
    const share = breaks.length ? k / breaks.length : 0.5;
    return COLOURS[Math.round((COLOURS.length - 1) * (data.sign > 0 ? share : 1 - share))];
  };
  values.forEach((value, place) => {
    const fill = Number.isNaN(value) ? NO_FIT : colour(breaks.filter((edge) => edge <= value).length);
    shapes[place].style.color = fill;
  });
  $("legend").replaceChildren();
  add($("legend"), "b", {}, `${data.periods[state.period]}-year level${inUnits}:`);
  const key = (fill, text) => {
    const entry = add($("legend"), "span");
    add(entry, "i").style.background = fill;
    entry.append(text);
  };
  const edges = sorted.length ? [sorted[0], ...breaks, sorted.at(-1)] : [];
  edges.slice(1).forEach((edge, k) => key(colour(k), `${figure(edges[k])} to ${figure(edge)}`));
  if (values.some(Number.isNaN)) key(NO_FIT, "no fit");
  $("pointed").textContent = "Click a place, or move with the arrow keys.";
}

// The search

const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();

// "50.1, 14.4" is latitude first; letters such as "14.4E 50.1N" settle the order.
function position(text) {
  const number = String.raw`([-+]?\d+(?:\.\d+)?)\s*°?\s*([nsew]?)`;
  const found = text.replaceAll("−", "-").match(new RegExp(`^${number}[\\s,;]+${number}$`));
  if (!found || !arrays.lon) return null;
  const [a, b] = [1, 3].map((k) => Number(found[k]) * (/[sw]/.test(found[k + 1]) ? -1 : 1));
  const [lat, lon] = /[ew]/.test(found[2]) || /[ns]/.test(found[4]) ? [b, a] : [a, b];
  return Math.abs(lat) <= 90 ? { lat, lon } : null;
}

function kilometres(point, place) {
  const rad = Math.PI / 180;
  const half = (degrees) => Math.sin((degrees * rad) / 2) ** 2;
  const widths = Math.cos(point.lat * rad) * Math.cos(arrays.lat[place] * rad);
  const h = half(arrays.lat[place] - point.lat) + widths * half(arrays.lon[place] - point.lon);
  return 12742 * Math.asin(Math.sqrt(Math.min(h, 1)));
}

function search(event) {
  event.preventDefault();
  const text = plain($("search").value);
  if (!text) return;
  const names = data.names.map(plain);
  const exact = names.findIndex((name) => name === text || name.split(", ").includes(text));
  const point = position(text);
  if (exact < 0 && point) {
    const { place, distance } = nearest((other) => kilometres(point, other));
    const centre = data.noun === "site" ? "site" : `${data.noun} centre`;
    return choose(place, `The nearest ${centre} is ${figure(distance)} km from latitude ${point.lat}, longitude ${point.lon}.`);
  }
  const matches = names.flatMap((name, place) => (!data.isGrid && name.includes(text) ? [place] : []));
  if (exact < 0 && !matches.length) {
    $("matches").replaceChildren();
    $("found").textContent = `Nothing matches. Type ${$("search").placeholder}.`;
    return;
  }
  choose(exact < 0 ? matches[0] : exact, matches.length > 1 ? `${matches.length} names match:` : "");
  if (matches.length > 1) matches.slice(0, 12).forEach((place) => link($("matches"), place));
}

function link(parent, place) {
  add(parent, "button", { type: "button", class: "link" }, data.names[place]).onclick = () => {
    choose(place);
    $("place").focus();
  };
}

// The table of stations

const columns = [{ title: "Name", value: (place) => data.names[place] }];
data.periods.forEach((period, k) => {
  for (const [name, words] of [["return_level", "level"], ["lower", "lower"], ["upper", "upper"]]) {
    if (!arrays[name]) continue;
    const title = `${period}-year ${words}`;
    columns.push({ title, isLimit: words !== "level", k, units: inUnits, value: (place) => row(name, place)[k] });
  }
});
columns.push({ title: "Usable years", value: (place) => arrays.years[place] });
columns.push({ title: "Status", value: (place) => data.causes[data.status[place]] });
const order = data.names.map((_, place) => place);
const sorting = { column: null, way: 1 };

function sortBy(column) {
  sorting.way = sorting.column === column ? -sorting.way : 1;
  sorting.column = column;
  const collator = new Intl.Collator("en", { numeric: true });
  const keys = data.names.map((_, place) => column.value(place));
  order.sort((p, q) => {
    const [a, b] = [keys[p], keys[q]];
    if (typeof a === "string") return sorting.way * collator.compare(a, b);
    return Number.isNaN(a) - Number.isNaN(b) || sorting.way * (a - b) || 0;
  });
  drawTable();
  $("stations").querySelector("[aria-sort] button").focus();
}

function drawTable() {
  const shown = columns.filter((column) => !column.isLimit || column.k === state.period);
  $("stations").replaceChildren();
  const head = add(add($("stations"), "thead"), "tr");
  for (const column of shown) {
    const cell = add(head, "th", { scope: "col" });
    if (sorting.column === column) cell.setAttribute("aria-sort", sorting.way > 0 ? "ascending" : "descending");
    add(cell, "button", { type: "button" }, column.title).onclick = () => sortBy(column);
  }
  const body = add($("stations"), "tbody");
  for (const place of order) {
    const line = add(body, "tr");
    link(add(line, "th", { scope: "row" }), place);
    for (const value of shown.slice(1).map((column) => column.value(place))) {
      add(line, "td", {}, typeof value === "string" ? value : figure(value));
    }
  }
}

function saveTable() {
  // A spreadsheet would run text that starts like a formula, unless an apostrophe comes first.
  const quoted = (text) => `"${text.replace(/^(?=\s*[=+\-@])/, "'").replaceAll('"', '""')}"`;
  const field = (value) => (typeof value === "string" ? quoted(value) : Number.isNaN(value) ? "" : value);
  const titles = columns.map((column) => column.title + (column.units ?? ""));
  const lines = [titles, ...order.map((place) => columns.map((column) => column.value(place)))];
  const text = lines.map((line) => `${line.map(field).join(",")}\r\n`).join("");
  const href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: "stations.csv" }).click();
}

function show() {
  if (data.map) colourMap();
  if ($("stations")) drawTable();
  choose(state.place);
}

$("explorer").hidden = false;
if (data.map) drawMap();
$("finder")?.addEventListener("submit", search);
$("save")?.addEventListener("click", saveTable);
$("period")?.addEventListener("change", (event) => {
  state.period = event.target.selectedIndex;
  show();
});
show();

// Draws the picked round: its sequence chart, and its gains against the threshold.
// All text goes in through textContent, so nothing in the data is ever read as markup.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const MOST_LANES = 8;
const MOST_ROWS = 3000;
const ROW = 24;
const LINE = 17;
const crowded = data.devices > MOST_LANES;

const whole = (n) => n.toLocaleString("en-US");
const counted = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;
const figure = (x, digits = 4) => String(Number(x.toPrecision(digits)));
const decibels = (gain) => 10 * Math.log10(gain);

// A time in the unit that suits its round, so that a column of them lines up.
function time(ns, longest = ns) {
  const [size, unit, decimals] = longest >= 1e9 ? [1e9, "s", 6] : [1e6, "ms", 3];
  return `${(ns / size).toFixed(decimals)} ${unit}`;
}

const ruler = document.createElement("canvas").getContext("2d");
// A label as lines that each fit the room.
function wrapped(text, room) {
  ruler.font = `13px ${getComputedStyle(document.body).fontFamily}`;
  const lines = [""];
  for (const word of text.match(/[^ ,]{1,30},? ?|./g) ?? []) {
    if (lines.at(-1) && ruler.measureText(lines.at(-1) + word).width > room) lines.push("");
    lines[lines.length - 1] += word;
  }
  return lines;
}

function add(parent, tag, attributes, text) {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

function explainOnHover(node, lines) {
  const tip = byId("tip");
  node.addEventListener("pointermove", (event) => {
    if (event.pointerType === "touch" || node === document.activeElement) return;
    tip.textContent = lines.filter(Boolean).join("\n");
    tip.hidden = false;
    const left = Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20);
    const top = Math.min(event.clientY + 16, innerHeight - tip.offsetHeight - 4);
    Object.assign(tip.style, { left: `${Math.max(left, 0)}px`, top: `${top}px` });
  });
  node.addEventListener("pointerleave", () => (tip.hidden = true));
}

// A row that has the focus shows its details under the chart. Only one row is a stop for Tab.
function explainOnFocus(row, lines) {
  const text = lines.filter(Boolean).join("\n");
  row.setAttribute("aria-label", text);
  row.addEventListener("focus", () => {
    byId("sequence").querySelector('[tabindex="0"]').setAttribute("tabindex", -1);
    row.setAttribute("tabindex", 0);
    Object.assign(byId("details"), { textContent: text, hidden: false });
    byId("tip").hidden = true;
  });
  row.addEventListener("keydown", (event) => {
    const next = { ArrowDown: row.nextElementSibling, ArrowUp: row.previousElementSibling }[event.key];
    if (!next?.matches(".row")) return;
    event.preventDefault();
    next.focus();
  });
}

// The devices that a row's label has no room for.
function listsOf(row, round) {
  const lists = [];
  if (row.listed) {
    const [count, devices] = row.listed;
    const more = count > devices.length ? `, and ${whole(count - devices.length)} more` : "";
    lists.push(`${row.shape === "down" ? "missed by" : "devices"} ${devices.join(", ")}${more}`);
  }
  const late = (row.answers ?? []).filter(([, , status]) => status === "late").map(([k]) => k);
  const among = round.followed.length < data.devices ? ", of the devices on this page" : "";
  if (late.length) lists.push(`too late to send${among}: ${[...new Set(late)].join(", ")}`);
  return lists;
}

// The chart's rows: a step, and after a run of answers those of the devices that have a lane.
function rowsOf(round, lanes, device) {
  const rows = [];
  for (const step of round.steps) {
    const answers = (step.answers ?? []).filter(([k]) => (device === null ? lanes.has(k) : k === device));
    const summary = crowded || step.shared || device !== null || !answers.length;
    if (step.shape !== "up" || summary) rows.push(step);
    for (const [sender, t, status, bits, uses, details] of answers) {
      const words = details.replace(/(reason|beam_index)=\S+ ?/g, "").trim();
      const fate = details.includes("reason=decoding") ? "lost: not decoded" : status;
      const label = (words.startsWith(`${step.kind}=`) ? words : `${step.kind} ${words}`.trim()) + (status === "delivered" ? "" : `, ${fate}`);
      rows.push({ shape: "answer", kind: step.kind, sender, t, status, bits, uses, details, label });
    }
  }
  if (rows.length > MOST_ROWS) {
    const label = `${whole(rows.length - MOST_ROWS)} rows are left out here`;
    rows.splice(MOST_ROWS - 100, rows.length - MOST_ROWS, { shape: "gap", label });
  }
  return rows;
}

function drawSequence(round, device) {
  // On a narrow screen a label stands under its arrow, and not beside it.
  const width = byId("scroller").offsetWidth - 18;
  const narrow = width < 680;
  const hub = 124;
  const room = narrow ? Math.min(width - hub - (crowded ? 44 : 64), 240) : 240;
  const gap = crowded ? room / 2 : Math.min(56, room / data.devices);
  const followed = crowded ? [device].filter((k) => k !== null) : [...Array(data.devices).keys()];
  const lanes = new Map(followed.map((k, i) => [k, hub + (crowded ? gap : narrow ? 56 : 70) + i * gap]));
  const far = crowded ? hub + 2 * gap : lanes.get(data.devices - 1);
  const rows = rowsOf(round, lanes, device);
  const [heading, chart] = [byId("lanes"), byId("sequence")];
  const labelAt = narrow ? 8 : far + 24;
  const labels = rows.map((row) => wrapped(row.label, width - labelAt - 6));
  const heights = labels.map((lines) => ROW + LINE * (lines.length - 1) + (narrow ? ROW : 0));
  const height = heights.reduce((sum, each) => sum + each, 12);
  let top = 18;
  heading.replaceChildren();
  chart.replaceChildren();

  const lifeline = (x, name, kind) => {
    add(heading, "text", { x, y: 20, "text-anchor": "middle" }, name);
    add(chart, "line", { x1: x, x2: x, y2: height, class: `lifeline ${kind}` });
  };
  lifeline(hub, "aggregator", "");
  for (const [k, x] of lanes) lifeline(x, crowded && !narrow ? `device ${k}` : k, k === device ? "followed" : "");
  if (crowded) lifeline(far, `all ${whole(data.devices)}`, "crowd");

  // Who sits out the rest of the round. Under select-first, a late device still listens.
  const offline = [];
  const training = [];
  rows.forEach((row, index) => {
    if (["offline", "drained", "left"].includes(row.shape)) offline.push(...row.devices);
    if (row.shape === "training" && row.sits_out) training.push(...row.devices);
    const failed = row.lost || (row.status ?? "delivered") !== "delivered";
    const kind = failed ? "failed" : row.shape === "answer" ? "up" : row.shape;
    const transform = `translate(0 ${top})`;
    top += heights[index];
    const group = add(chart, "g", { class: `row ${kind}`, transform, role: "listitem", tabindex: index ? -1 : 0 });
    const line = (x1, x2, extra = "") => add(group, "line", { x1, x2, class: `stroke ${extra}` });
    const head = (x, way) => add(group, "path", { d: `M${x} 0l${-9 * way} -5v10z`, class: "solid" });
    const cross = (x) => add(group, "path", { d: `M${x - 4} -4l8 8m0 -8l-8 8`, class: "stroke cross" });
    const wave = (x) => add(group, "path", { d: `M${x - 6} 0q3 -7 6 0t6 0`, class: "stroke cross" });
    const dot = (cx, r, look) => add(group, "circle", { cx, r, class: look });
    add(group, "rect", { y: -ROW / 2, width: "100%", height: heights[index] });
    const details = [row.label];

    if (row.shape === "down") {
      line(hub, far - 4);
      const missed = (k) => row.devices.includes(k) || offline.includes(k);
      const mark = (k, x) => (training.includes(k) ? wave(x) : missed(k) ? cross(x) : head(x, 1));
      if (round.followed.length) for (const [k, x] of lanes) mark(k, x);
      if (crowded) row.lost ? cross(far) : head(far, 1);
      const snr = row.snr_db?.[device] ?? null;
      const cause = snr === null ? "" : `: not decoded at ${snr.toFixed(1)} dB`;
      if (training.includes(device)) details.push(`device ${device} was still training`);
      else if (device !== null) details.push(`device ${device} ${missed(device) ? "missed" : "heard"} it${cause}`);
    } else if (row.shape === "up" && row.messages) {
      line(hub + 6, far, "burst");
      row.arrived ? head(hub, -1) : cross(hub);
    } else if (row.shape === "answer") {
      const x = lanes.get(row.sender);
      details.push(`from device ${row.sender}: ${row.status}`);
      dot(x, row.status === "late" ? 4 : 2.5, row.status === "late" ? "stroke" : "solid");
      if (row.status !== "late") {
        line(hub + 4, x);
        failed ? cross(hub) : head(hub, -1);
      }
    } else if (row.shape === "training") {
      for (const [k, x] of lanes) if (row.devices.includes(k)) wave(x);
    } else if (row.shape === "round_end") {
      for (const [k, x] of lanes) if (row.devices.includes(k)) dot(x, 6, "solid chosen");
    }
    if (row.t !== undefined) {
      add(group, "text", { x: 92, y: 4, "text-anchor": "end", class: "faint" }, time(round.start + row.t, round.start + round.steps.at(-1).t));
      details.push(`${whole(row.t)} ns into the round`);
    }
    if (row.bits || row.uses) details.push(`${counted(row.bits, "bit")}, ${counted(row.uses, "channel use")}`);
    const label = add(group, "text", { class: "label" });
    labels[index].forEach((text, at) => add(label, "tspan", { x: labelAt, y: 4 + LINE * (at + narrow) }, text));
    explainOnHover(group, [...details, row.details]);
    explainOnFocus(group, [row.label, ...listsOf(row, round), ...details.slice(1), row.details]);
  });
  chart.setAttribute("height", height);
  chart.setAttribute("width", width);
  heading.setAttribute("width", width);
  heading.setAttribute("height", 30);
}

function drawGains(round, device) {
  const plot = byId("gains");
  const threshold = round.row.threshold;
  const gains = (round.gains ?? []).filter(([, , gain]) => gain > 0);
  const floor = Math.min(threshold * 10 ** (-data.depth_db / 10), gains[0]?.[2]);
  const points = gains.filter(([k, , gain, selected]) => gain >= floor || selected || k === device || !crowded);
  byId("gains-panel").hidden = !points.length;
  plot.replaceChildren();
  if (!points.length) return;
  plot.setAttribute("viewBox", "0 0 370 290");
  const [left, right, top, bottom] = [48, 352, 10, 246];
  const levels = points.map(([, , gain]) => decibels(gain));
  if (threshold) levels.push(decibels(threshold));
  const spread = Math.max(...levels) - Math.min(...levels);
  const step = [1, 2, 5, 10, 20, 50, 100, 1000].find((size) => spread <= 7 * size);
  const low = step * Math.floor(Math.min(...levels) / step - 0.05);
  const high = step * Math.ceil(Math.max(...levels) / step + 0.05);
  const logarithmic = data.devices > 30;
  const share = (rank) => (logarithmic ? Math.log(rank) / Math.log(data.devices) : (rank - 0.5) / data.devices);
  const x = (rank) => left + 8 + (right - left - 8) * share(rank);
  const y = (level) => bottom - ((bottom - top) * (level - low)) / (high - low);
  const label = (at, text, anchor = "middle") => add(plot, "text", { ...at, "text-anchor": anchor, class: "faint" }, text);

  for (let level = low; level <= high; level += step) {
    add(plot, "line", { x1: left, x2: right, y1: y(level), y2: y(level), class: "grid" });
    label({ x: left - 6, y: y(level) + 4 }, level, "end");
  }
  const stride = Math.ceil(data.devices / 8);
  for (let rank = 1; rank <= data.devices; rank = logarithmic ? rank * 10 : rank + stride) {
    add(plot, "line", { x1: x(rank), x2: x(rank), y1: top, y2: bottom, class: "grid" });
    label({ x: x(rank), y: bottom + 17 }, rank < 1e4 ? rank : `10${"⁴⁵⁶⁷⁸⁹"[String(rank).length - 5]}`);
  }
  label({ x: (left + right) / 2, y: 284 }, "Rank by gain");
  label({ transform: `translate(12 ${(top + bottom) / 2}) rotate(-90)` }, "Gain (dB)");
  if (threshold) {
    const at = y(decibels(threshold));
    add(plot, "line", { x1: left, x2: right, y1: at, y2: at, class: "threshold" });
    add(plot, "text", { x: right, y: at < 24 ? at + 16 : at - 8, "text-anchor": "end" }, `ζ = ${figure(threshold)}`);
  }
  for (const [k, rank, gain, selected] of points.slice().reverse()) {
    const at = { cx: x(rank), cy: y(decibels(gain)) };
    const dot = add(plot, "circle", { ...at, r: crowded ? 3 : 5, class: selected ? "dot chosen" : "dot" });
    const lines = [`device ${k}: ${selected ? "selected" : "not selected"}`, `rank ${whole(rank)}`];
    explainOnHover(dot, [...lines, `gain ${gain} (${decibels(gain).toFixed(2)} dB)`]);
    dot.addEventListener("click", () => {
      byId("device").value = k;
      draw();
    });
  }
  const own = points.find(([k]) => k === device);
  if (own) add(plot, "circle", { cx: x(own[1]), cy: y(decibels(own[2])), r: 8, class: "ring" });
}

// The round's waterfall. Each bar is [name, start, end, text], and the first and last start at 0 dB.
function drawLosses(round) {
  const plot = byId("round-losses");
  const bars = round.losses ?? [];
  byId("losses-panel").hidden = !bars.length;
  plot.replaceChildren();
  if (!bars.length) return;
  plot.setAttribute("viewBox", `0 0 370 ${ROW * bars.length}`);
  const ends = [0, ...bars.map(([, , end]) => end)];
  const [low, high] = [Math.min(...ends), Math.max(...ends)];
  const x = (level) => 84 + (222 * (level - low)) / (high - low);
  bars.forEach(([name, start, end, text], index) => {
    const top = ROW * index;
    const [left, right] = [x(Math.min(start, end)), x(Math.max(start, end))];
    const last = index === bars.length - 1;
    add(plot, "text", { x: 78, y: top + 16, "text-anchor": "end" }, name);
    add(plot, "rect", { x: left, y: top + 4, width: right - left, height: 16, class: index && !last ? "loss" : "whole" });
    add(plot, "text", { x: right + 5, y: top + 16, class: "faint" }, `${text} dB`);
    if (!last) add(plot, "line", { x1: x(end), x2: x(end), y1: top + 4, y2: top + ROW + 20, class: "link" });
  });
}

function verdict(round, device) {
  if (!Number.isInteger(device) || device < 0 || device >= data.devices) {
    return `Devices are numbered from 0 to ${data.devices - 1}.`;
  }
  const command = `netsim log RUN --round ${round.row.round} --device ${device}${data.flag}`;
  const reason = round.reasons?.[device];
  if (reason && round.followed.includes(device)) return reason;
  const own = round.gains?.find(([k]) => k === device);
  const followed = round.followed.includes(device);
  let rest = ` Its messages are not on this page. See: ${command}`;
  if (followed) rest = data.explains ? ` For the reason: ${command} --explain` : "";
  if (!own && !followed) return `Device ${device}.${rest}`;
  const selected = own ? own[3] : round.steps.at(-1).devices.includes(device);
  let text = `Device ${device} was ${selected ? "" : "not "}selected.`;
  if (own) text += ` Its true gain ${own[2]} has rank ${whole(own[1])} of ${whole(data.devices)}`;
  if (own) text += round.row.threshold ? `, and ζ = ${figure(round.row.threshold, 6)}.` : ".";
  return text + rest;
}

const state = () => `${byId("round").value} ${byId("device").value} ${innerWidth}`;
let drawn;

function draw() {
  drawn = state();
  const picked = byId("round").selectedIndex;
  const round = data.rounds[picked];
  const { row } = round;
  const device = byId("device").value === "" ? null : Number(byId("device").value);
  byId("previous").disabled = picked === 0;
  byId("next").disabled = picked === data.rounds.length - 1;
  byId("tip").hidden = byId("details").hidden = true;
  byId("totals").textContent = [
    `${whole(row.selected)} selected`,
    ...data.columns.map(([name, label]) => row[name] !== null && `${label} ${figure(row[name])}`),
    counted(row.messages_down + row.messages_up, "signaling message"),
    counted(row.uses_down + row.uses_up, "channel use"),
    `${time(row.duration_s * 1e9)} of signaling`,
  ].filter(Boolean).join(" · ");
  byId("verdict").textContent = device === null ? "" : verdict(round, device);
  drawSequence(round, round.followed.includes(device) ? device : null);
  drawGains(round, device);
  drawLosses(round);
}

for (const { row, why } of data.rounds) {
  const remarks = [why, row.outcome !== "ok" && row.outcome].filter(Boolean).join(", ");
  add(byId("round"), "option", { value: row.round }, row.round + (remarks && ` (${remarks})`));
}
for (const [id, way] of [["previous", -1], ["next", 1]]) {
  byId(id).addEventListener("click", () => {
    byId("round").selectedIndex += way;
    draw();
  });
}
byId("round").addEventListener("change", draw);
byId("device").addEventListener("input", draw);
// A phone also resizes when it scrolls, and drawing again would close the open row.
const refresh = () => drawn === state() || draw();
addEventListener("resize", refresh);
// After Back or Forward, the browser restores the controls only once the page is shown.
addEventListener("pageshow", () => setTimeout(refresh));
if (data.rounds.length < data.total) {
  byId("coverage").textContent =
    `The page holds ${data.rounds.length} of ${counted(data.total, "round")}. ` +
    `To see others, run: netsim report RUN --round FIRST..LAST${data.flag}`;
}
draw();

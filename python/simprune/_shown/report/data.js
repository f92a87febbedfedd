"use strict";
// The study's data, and small tools for the rest.

const byId = (id) => document.getElementById(id);

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function say(id, words) {
  Object.assign(byId(id), { textContent: words || "", hidden: !words });
}

function unpacked(text) {
  const binary = atob(text), bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  return new Float64Array(bytes.buffer);
}

const data = JSON.parse(byId("data").textContent);
const { answer, constraints } = data;
for (const [index, constraint] of constraints.entries()) {
  constraint.index = index;
  for (const key of ["mean", "low", "high", "infeasibleTo", "feasibleFrom"]) constraint[key] = unpacked(constraint[key]);
}
// Limits are a list by constraint, with null where there is none.
for (const view of answer.views) view.limits = Array.from(unpacked(view.limits), (limit) => (Number.isNaN(limit) ? null : limit));
const objective = constraints[answer.objective] ?? null;
if (objective) for (const key of ["bestCase", "worstCase"]) answer[key] = unpacked(answer[key]);
if (data.search) [data.search.bound] = unpacked(data.search.bound);
const everyone = data.labels.map((_, system) => system);
// So many measures cannot have a column each.
const isWide = constraints.length > 5;
const intervalOf = (constraint, system) => [constraint.low[system], constraint.mean[system], constraint.high[system]];

// Of the finite values.
function extent(values) {
  let low = Infinity, high = -Infinity;
  for (const value of values) {
    if (!Number.isFinite(value)) continue;
    if (value < low) low = value;
    if (value > high) high = value;
  }
  return low <= high ? [low, high] : [0, 1];
}

// About `count` round numbers that span low to high.
function roundSteps(low, high, count) {
  const rough = Math.max((high - low) / count, Math.abs(high) * 1e-13) || 1;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.floor(low / step), last = Math.ceil(high / step);
  return Array.from({ length: last - first + 1 }, (_, i) => Number(((first + i) * step).toPrecision(15)));
}

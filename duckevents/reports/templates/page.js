"use strict";

const TOOLBAR = [["zoom2d", "pan2d", "resetScale2d", "toImage"]];
const TOUCH = matchMedia("(pointer: coarse)").matches;
// Plotly is slow to start, so it comes last in the page, and what needs no chart does not wait for it.
const PLOTLY_LOADED = new Promise((resolve) => addEventListener("DOMContentLoaded", resolve));

async function unpack(packed) {
  const bytes = Uint8Array.fromBase64?.(packed) ?? Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

// Plotly writes times as "2024-03-01 12:30:00.5", and may leave off the end.
function parseTime(time) {
  if (typeof time === "number") return time;
  return Date.parse(time.replace(" ", "T") + "0000-01-01T00:00".slice(time.length) + "Z");
}

function length([start, end]) {
  return parseTime(end) - parseTime(start);
}

function configFor(chart) {
  const wide = chart.closest("figure").classList.contains("wide");
  const toolbar = wide ? { modeBarButtons: TOOLBAR, displayModeBar: TOUCH || "hover" } : { displayModeBar: false };
  return { responsive: true, displaylogo: false, doubleClick: "reset", ...toolbar };
}

// The style sheet sets the height. On a touch screen a drag scrolls the page, until the toolbar says otherwise.
function layoutOf(figure) {
  const { height, ...layout } = structuredClone(figure.layout);
  return TOUCH ? { ...layout, dragmode: false } : layout;
}

// Earlier labels matter more.
function hideCrowdedLabels(chart) {
  const kept = [];
  const labels = [...chart.querySelectorAll(".annotation")].map((label) => [label, label.getBoundingClientRect()]);
  for (const [label, box] of labels) {
    const crowded = kept.some(
      (other) => box.left < other.right + 2 && other.left < box.right + 2 && box.top < other.bottom && other.top < box.bottom,
    );
    label.style.visibility = crowded ? "hidden" : "";
    if (!crowded) kept.push(box);
  }
}

function showDetailOnZoom(chart, whole) {
  const widest = chart.dataset.share * length(whole.layout.xaxis.range);
  let detail;
  let shown = whole;
  chart.on("plotly_relayout", async () => {
    const close = () => length(chart.layout.xaxis.range) <= widest;
    if (close()) detail ??= await unpack(chart.dataset.detail);
    const wanted = close() ? detail : whole;
    if (wanted === shown) return;
    shown = wanted;
    const layout = layoutOf(wanted);
    layout.xaxis.range = chart.layout.xaxis.range;
    layout.dragmode = chart.layout.dragmode;
    await Plotly.react(chart, wanted.data, layout, configFor(chart));
  });
}

// Draws a chart once, however often it is asked.
function draw(chart, given) {
  chart.drawing ??= (async () => {
    const figure = given ?? (await unpack(chart.dataset.figure));
    await PLOTLY_LOADED;
    await Plotly.newPlot(chart, figure.data, layoutOf(figure), configFor(chart));
    hideCrowdedLabels(chart);
    chart.on("plotly_afterplot", () => hideCrowdedLabels(chart));
    if (chart.dataset.detail) showDetailOnZoom(chart, figure);
  })();
  return chart.drawing;
}

// The chart nearest to the screen is always next, so that a long page can be read while the rest is drawn.
// The body notes when the screen was first whole, in milliseconds, as it does when all is drawn.
async function drawVisibleCharts() {
  const distance = (chart) => {
    const { top, bottom } = chart.getBoundingClientRect();
    return Math.max(top - innerHeight, -bottom, 0);
  };
  for (;;) {
    const waiting = [...document.querySelectorAll(".chart[data-figure]")].filter(
      (chart) => !chart.drawing && !chart.closest("details:not([open])"),
    );
    const next = waiting.sort((one, other) => distance(one) - distance(other))[0];
    if (!next || distance(next) > 0) document.body.dataset.readable ??= performance.now();
    if (!next) return;
    await draw(next);
    await new Promise((resume) => setTimeout(resume));
  }
}

// A map with a slider turns to the latest step that a table's row names.
function turnSlider(section, row) {
  const map = [...section.querySelectorAll(".chart")].find((chart) => chart.layout?.sliders);
  const steps = map?.layout.sliders[0].steps ?? [];
  const texts = [...row.cells].map((cell) => cell.textContent);
  const active = steps.findLastIndex((step) => texts.includes(step.label));
  if (active >= 0) Plotly.update(map, steps[active].args[0], { "sliders[0].active": active }, steps[active].args[1]);
}

async function zoomTo(row) {
  const section = row.closest("section");
  const chart = section.querySelector(".chart");
  await draw(chart);
  Plotly.relayout(chart, { "xaxis.range": JSON.parse(row.dataset.zoom) });
  turnSlider(section, row);
  chart.scrollIntoView({ block: "nearest", behavior: "smooth" });
}

document.addEventListener("click", ({ target }) => {
  const row = target.closest("tr[data-zoom]");
  if (row) zoomTo(row);
  if (!target.matches("button.rest")) return;
  for (const hidden of target.parentElement.querySelectorAll("tr[hidden]")) hidden.hidden = false;
  target.remove();
});
document.addEventListener("keydown", ({ key, target }) => {
  if (key === "Enter" && target.matches("tr[data-zoom]")) zoomTo(target);
});
for (const folded of document.querySelectorAll("details:has(.chart)")) folded.addEventListener("toggle", drawVisibleCharts);

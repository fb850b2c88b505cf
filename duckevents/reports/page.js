"use strict";

const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  doubleClick: "reset",
};

async function unpack(packed) {
  const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

// Plotly writes times as "2024-03-01 12:30:00.5", and may leave off the end.
function length([start, end]) {
  const parse = (time) => Date.parse(time.replace(" ", "T") + "0000-01-01T00:00".slice(time.length) + "Z");
  return typeof start === "number" ? end - start : parse(end) - parse(start);
}

function showDetailOnZoom(chart, overview) {
  const widest = chart.dataset.share * length(overview.layout.xaxis.range);
  let detail;
  let shown = overview;
  chart.on("plotly_relayout", async () => {
    const close = () => length(chart.layout.xaxis.range) <= widest;
    if (close()) detail ??= await unpack(chart.dataset.detail);
    const wanted = close() ? detail : overview;
    if (wanted === shown) return;
    shown = wanted;
    const layout = structuredClone(wanted.layout);
    layout.xaxis.range = chart.layout.xaxis.range;
    layout.dragmode = chart.layout.dragmode;
    await Plotly.react(chart, wanted.data, layout, CONFIG);
  });
}

// One at a time, so that the top of a long page can be read while the rest is drawn.
async function drawCharts() {
  for (const chart of document.querySelectorAll(".chart")) {
    const figure = await unpack(chart.dataset.figure);
    await Plotly.newPlot(chart, figure.data, structuredClone(figure.layout), CONFIG);
    if (chart.dataset.detail) showDetailOnZoom(chart, figure);
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = "true";
}

function zoomTo(row) {
  const charts = [...row.closest("section").querySelectorAll(".chart")];
  Plotly.relayout(charts[0], { "xaxis.range": JSON.parse(row.dataset.zoom) });
  const map = charts.find((chart) => chart.layout?.sliders);
  const steps = map?.layout.sliders[0].steps ?? [];
  const active = steps.findIndex((step) => step.label === row.cells[0].textContent);
  if (active >= 0) Plotly.update(map, steps[active].args[0], { "sliders[0].active": active });
  (active >= 0 ? map : charts[0]).scrollIntoView({ block: "nearest", behavior: "smooth" });
}

for (const row of document.querySelectorAll("tr[data-zoom]")) {
  row.addEventListener("click", () => zoomTo(row));
  row.addEventListener("keydown", (event) => event.key === "Enter" && zoomTo(row));
}
drawCharts();

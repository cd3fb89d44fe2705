"use strict";
// Text from a log reaches the page only through textContent, or escaped for Plotly.

const element = (id) => document.getElementById(id);
const grid = element("grid");
const rows = [...grid.tBodies[0].rows];
const headings = [...grid.tHead.rows[0].cells];
const reasons = JSON.parse(element("reasons").textContent);

function sortBy(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const rank = (row) => Number(row.cells[heading.cellIndex].dataset.rank);
  headings.forEach((each) => each.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  [...rows].sort((a, b) => sign * (rank(a) - rank(b))).forEach((row) => grid.tBodies[0].append(row));
}

function filter() {
  const name = element("by-name").value.toLowerCase();
  const column = element("by-requirement").value;
  const outcome = element("by-outcome").value;
  for (const row of rows) {
    const [title, ...cells] = row.cells;
    const chosen = column === "" ? cells : [cells[column]];
    const hasOutcome = !outcome || chosen.some((cell) => cell.classList.contains(outcome));
    row.hidden = !(hasOutcome && title.textContent.toLowerCase().includes(name));
  }
  const count = rows.filter((row) => !row.hidden).length;
  element("shown").textContent = count < rows.length ? `${count} of ${rows.length}` : "";
}

async function unpacked(id) {
  const letters = atob(element(id).textContent);
  const bytes = new Uint8Array(letters.length);
  for (let at = 0; at < letters.length; at++) bytes[at] = letters.charCodeAt(at);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).text();
}

// The library is started only for the first plot, so that the page opens at once.
let library;
function loadPlotly() {
  library ??= unpacked("plotly").then((textContent) => {
    document.head.append(Object.assign(document.createElement("script"), { textContent }));
  });
  return library;
}

const LAYOUT = {
  dragmode: "pan",
  hovermode: "x",
  hoversubplots: "axis",
  showlegend: false,
  margin: { t: 30, b: 50, l: 60, r: 20 },
  font: { family: "system-ui, sans-serif", size: 12 },
};
const CONFIG = {
  scrollZoom: true,
  displaylogo: false,
  modeBarButtons: [["pan2d", "zoom2d", "zoomIn2d", "zoomOut2d", "toImage"]],
};
const HELP = "Drag to pan, and scroll to zoom. Red is in violation, and amber reads a missing value.";
const NO_PLOT = "There is no plot: the log gave an error, or has changed since it was checked.";

let violation;
async function plot(place) {
  const id = `figure-${place}`;
  window.Plotly?.purge("plot");
  element("to-violation").hidden = element("to-whole").hidden = true;
  element("plot-note").textContent = element(id) ? "Drawing the plot..." : NO_PLOT;
  if (!element(id)) return;
  const [text] = await Promise.all([unpacked(id), loadPlotly()]);
  if (location.hash !== `#${place}`) return;
  const { figure, times, omitted } = JSON.parse(text);
  for (const trace of figure.data) {
    if (typeof trace.x === "string") trace.x = { ...times[trace.x] };
  }
  violation = figure.layout.xaxis.range?.slice();
  element("to-violation").hidden = !violation;
  element("to-whole").hidden = false;
  element("plot-note").textContent = omitted ? `${HELP} (${omitted})` : HELP;
  // The panels shrink a little, so that the time axis stays in sight.
  const room = 0.92 * innerHeight - element("case").scrollHeight;
  const height = Math.max(Math.min(figure.layout.height, room), 0.7 * figure.layout.height);
  await Plotly.newPlot("plot", figure.data, { ...LAYOUT, ...figure.layout, height }, CONFIG);
}

// The address names the open cell, so that a link to one can be sent.
function follow() {
  const [, row, column] = location.hash.match(/^#(\d+)-(\d+)$/) ?? [];
  if (!reasons[row]?.[column]) return element("case").close();
  const requirement = element("summary").tBodies[0].rows[column].cells[0];
  const outcome = rows[row].cells[Number(column) + 1].classList[0];
  const log = rows[row].cells[0].textContent;
  element("case-title").textContent = `${requirement.firstChild.textContent} on ${log}: ${outcome}`;
  element("case-formula").textContent = requirement.lastChild.textContent;
  element("case-reasons").textContent = reasons[row][column].join("\n");
  if (!element("case").open) element("case").showModal();
  plot(`${row}-${column}`);
}

headings.forEach((heading) => heading.addEventListener("click", () => sortBy(heading)));
element("filters").addEventListener("input", filter);
element("close").addEventListener("click", () => element("case").close());
element("case").addEventListener("close", () => {
  if (!element("case").open) location.hash = "-";
});
element("to-violation").addEventListener("click", () => {
  Plotly.relayout("plot", { "xaxis.range": violation.slice() });
});
element("to-whole").addEventListener("click", () => {
  Plotly.relayout("plot", { "xaxis.autorange": true });
});
addEventListener("hashchange", follow);
addEventListener("DOMContentLoaded", follow);

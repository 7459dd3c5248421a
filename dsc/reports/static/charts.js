// What every chart shares. All traces are SVG, so that none needs WebGL.
"use strict";

const report = JSON.parse(document.getElementById("chart-data").textContent);
const pageStyle = getComputedStyle(document.body);
const INK = pageStyle.getPropertyValue("--ink");
const MUTED = pageStyle.getPropertyValue("--muted");
const FAINT = "rgba(120, 132, 148, 0.3)";
const PRINT_WIDTH = 680;

// Plotly reads its labels as HTML, so every name goes through this.
function plain(text) {
  return String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function colourOf(design) {
  return design.colour === null ? INK : pageStyle.getPropertyValue(`--design-${design.colour}`);
}

function nameOf(design) {
  const notes = design.policy || design.marks.join(", ");
  return plain(notes ? `${design.id} (${notes})` : design.id);
}

// The positions of the designs to draw in colour: the featured ones, and the one chosen in a list.
function emphasised(list) {
  const rows = [...report.designs.keys()].filter((row) => report.designs[row].colour !== null);
  rows.sort((a, b) => report.designs[a].colour - report.designs[b].colour);
  return list?.value ? [...rows, Number(list.value)] : rows;
}

// Many lines as one trace, which draws far faster than a trace each.
function backdrop(lines, name, shape) {
  const joined = (key) => lines.flatMap((line) => [...line[key], null]);
  const line = { color: FAINT, width: 1, shape };
  return { x: joined("x"), y: joined("y"), text: joined("text"), name, mode: "lines", hoverinfo: "text", line, legendrank: 2000 };
}

function axis(title, settings) {
  const look = { ticklabelstandoff: 4, gridcolor: "#edf0f4", zerolinecolor: "#aab3bf", automargin: true, exponentformat: "B" };
  return { title: { text: plain(title), standoff: 10 }, ...look, ...settings };
}

// Reading Plotly takes longer than all the rest, and the first screen does without it.
function loadPlotly() {
  if (window.Plotly) return;
  const script = document.createElement("script");
  script.textContent = document.getElementById("plotly").textContent;
  document.body.append(script);
}

// Draws figure(width) once it comes into view, and again when a control changes, the window resizes or the page is printed.
function chart(element, figure, controls = []) {
  let drawnWidth;
  function draw(width) {
    loadPlotly();
    drawnWidth = width;
    const { traces, layout, height = 430 } = figure(width);
    const legendRows = width < 500 && layout.showlegend ? traces.length : 0;
    const above = { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", maxheight: 0.5, font: { size: 11 } };
    const common = {
      width,
      height: height + 16 * legendRows,
      font: { family: pageStyle.fontFamily, size: width < 500 ? 11 : 13, color: INK },
      margin: { l: 10, r: 16, t: 24, b: 10 },
      legend: width > 900 ? { font: { size: 12 } } : above,
      hovermode: "closest",
      // On a touch screen a drag must scroll the page.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    };
    Plotly.react(element, traces, { ...common, ...layout }, { displayModeBar: false, showTips: false, doubleClick: "autosize" });
  }
  const fit = () => draw(element.clientWidth);
  controls.forEach((control) => control?.addEventListener("change", fit));
  addEventListener("resize", () => drawnWidth && element.clientWidth !== drawnWidth && fit());
  addEventListener("beforeprint", () => draw(PRINT_WIDTH));
  addEventListener("afterprint", fit);
  new IntersectionObserver((seen) => seen.at(-1).isIntersecting && !drawnWidth && fit(), { rootMargin: "100px" }).observe(element);
}

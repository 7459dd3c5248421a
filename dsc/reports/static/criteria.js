// Any two criteria against each other.
const criteriaControls = ["across", "up", "highlight"].map((name) => document.getElementById(`criteria-${name}`));

function criteriaFigure() {
  const [across, up] = criteriaControls.slice(0, 2).map((list) => report.criteria[list.value]);
  const highlight = criteriaControls[2];
  const coloured = emphasised(highlight);
  const rest = [...report.designs.keys()].filter((row) => !coloured.includes(row));
  const points = (rows) => ({
    x: rows.map((row) => across.numbers[row]),
    y: rows.map((row) => up.numbers[row]),
    hovertext: rows.map((row) => [nameOf(report.designs[row]), ...[up, across].map((one) => plain(`${one.title}: ${one.values[row]}`))].join("<br>")),
    hoverinfo: "text",
    mode: "markers",
  });
  const traces = coloured.map((row) => ({ ...points([row]), name: nameOf(report.designs[row]), marker: { size: 13, color: colourOf(report.designs[row]) } }));
  if (rest.length) traces.unshift({ ...points(rest), name: "Other designs", legendrank: 2000, marker: { size: 7, color: "#aab3bf" } });
  const [xaxis, yaxis] = [across, up].map(({ title, span }) => axis(title, { zeroline: false, ...(span && !highlight?.value ? { range: [...span] } : {}) }));
  const text = "A far design lies beyond the chart. Double-click to see it.";
  const note = { text, xref: "paper", yref: "paper", x: 1, y: 1, showarrow: false, font: { size: 11, color: MUTED } };
  return { traces, layout: { xaxis, yaxis, showlegend: true, annotations: xaxis.range || yaxis.range ? [note] : [] } };
}

if (document.getElementById("criteria-chart")) chart(document.getElementById("criteria-chart"), criteriaFigure, criteriaControls);

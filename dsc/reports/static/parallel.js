// Parallel coordinates from ordinary lines: Plotly's own need WebGL. The axes lie flat, so that long titles fit.
const parallelControls = ["highlight", "others"].map((name) => document.getElementById(`parallel-${name}`));

function wrapped(text, width) {
  return text.match(new RegExp(`\\S.{0,${width - 1}}(?=\\s|$)|\\S{${width}}`, "gsu")).map(plain).join("<br>");
}

function parallelFigure(width) {
  const { criteria, designs } = report;
  const levels = [...criteria.keys()];
  const [highlight, others] = parallelControls;
  const coloured = emphasised(highlight);
  const rest = others?.checked === false ? [] : [...designs.keys()].filter((row) => !coloured.includes(row));

  // Each axis spans the designs drawn, so that hiding the others pulls close ones apart. An outlier sits at its end.
  const spans = criteria.map(({ numbers, sign, span }) => {
    const drawn = [...coloured, ...rest].sort((a, b) => sign * (numbers[a] - numbers[b]));
    const near = drawn.filter((row) => !span || (span[0] <= numbers[row] && numbers[row] <= span[1]));
    const ascending = near.length > 1 ? near : drawn;
    return { worst: ascending[0], best: ascending.at(-1) };
  });
  const position = ({ numbers, sign }, { worst, best }, row) =>
    sign && numbers[best] !== numbers[worst]
      ? Math.min(Math.max((numbers[row] - numbers[worst]) / (numbers[best] - numbers[worst]), -0.025), 1.025) + 0
      : 1;
  const path = (row) => ({
    x: criteria.map((criterion, level) => position(criterion, spans[level], row)),
    y: levels,
    text: criteria.map((criterion) => `${nameOf(designs[row])}<br>${plain(criterion.title)}: ${plain(criterion.values[row])}`),
  });

  const traces = coloured.map((row) => ({
    ...path(row),
    name: nameOf(designs[row]),
    mode: "lines+markers",
    hoverinfo: "text",
    line: { color: colourOf(designs[row]), width: designs[row].shortlisted ? 3 : 1.5 },
  }));
  if (rest.length) traces.unshift(backdrop(rest.map(path), "Other designs", "linear"));

  const end = (level, x, text) => ({
    x, y: level, text: plain(text), showarrow: false, xanchor: x ? "right" : "left", yanchor: "bottom", yshift: 4,
    font: { size: 11, color: MUTED }, bgcolor: "rgba(255, 255, 255, 0.8)",
  });
  const annotations = criteria.flatMap(({ values }, level) => [
    end(level, 0, values[spans[level].worst]),
    end(level, 1, values[spans[level].best]),
  ]);
  const shapes = levels.map((y) => ({ type: "line", x0: 0, x1: 1, y0: y, y1: y, layer: "below", line: { color: MUTED, width: 1 } }));
  const bare = { showgrid: false, zeroline: false, fixedrange: true };
  const titles = criteria.map((criterion) => wrapped(criterion.title, width < 500 ? 12 : 24));
  const xaxis = axis("", { ...bare, range: [-0.03, 1.03], tickvals: [0, 1], ticktext: ["worst", "best"] });
  const yaxis = axis("", { ...bare, tickvals: levels, ticktext: titles, range: [levels.length - 0.8, -0.45] });
  return { traces, layout: { xaxis, yaxis, annotations, shapes, showlegend: true }, height: 110 + 72 * levels.length };
}

if (document.getElementById("parallel-chart")) {
  chart(document.getElementById("parallel-chart"), parallelFigure, parallelControls);
}

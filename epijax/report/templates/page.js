const plots = [...document.querySelectorAll("figure .plot")];
for (const plot of plots) {
  const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
  const near = layout.meta && JSON.stringify(layout.meta.near);
  Plotly.newPlot(plot, data, layout, { responsive: true, displayModeBar: false });
  if (!near) continue;
  const button = plot.previousElementSibling.appendChild(document.createElement("button"));
  let whole = false;
  button.textContent = "Whole projection";
  button.onclick = () => {
    whole = !whole;
    button.textContent = whole ? "Near the data" : "Whole projection";
    Plotly.relayout(plot, whole ? { "xaxis.autorange": true, "yaxis.autorange": true } : JSON.parse(near));
  };
}
// Paper has its own width, and the plots are not told of it in time.
addEventListener("beforeprint", () => plots.forEach((plot) => Plotly.relayout(plot, { width: 690, height: 320 })));
addEventListener("afterprint", () => plots.forEach((plot) => Plotly.relayout(plot, { width: null, height: null })));
for (const button of document.querySelectorAll(".overview th button")) {
  button.onclick = () => {
    const header = button.parentElement, body = header.closest("table").tBodies[0];
    const sign = header.ariaSort === "ascending" ? -1 : 1;
    for (const other of header.parentElement.cells) other.ariaSort = null;
    header.ariaSort = sign > 0 ? "ascending" : "descending";
    const cells = [...body.rows].map((row) => row.cells[header.cellIndex]);
    const order = (a, b) => ("key" in a.dataset ? a.dataset.key - b.dataset.key : a.textContent.localeCompare(b.textContent));
    cells.sort((a, b) => !a.textContent - !b.textContent || sign * order(a, b));
    body.append(...cells.map((cell) => cell.parentElement));
  };
}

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

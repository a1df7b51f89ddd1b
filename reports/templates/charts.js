// Draws each chart from the JSON beside it, and again when the reader picks another choice.
(async () => {
  const figures = [...document.querySelectorAll("figure.chart")];
  if (figures.length && typeof Plotly === "undefined") {
    document.getElementById("no-library").hidden = false;
    for (const figure of figures) figure.hidden = true;
    return;
  }
  const touch = matchMedia("(pointer: coarse)").matches;
  const config = {
    responsive: true,
    displaylogo: false,
    showSendToCloud: false,
    typesetMath: false,
    showTips: false,
    displayModeBar: touch ? false : "hover",
    modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
    toImageButtonOptions: { scale: 2 },
  };

  function draw(figure, plot = Plotly.react) {
    const { traces, layout, choices, groups } = JSON.parse(figure.querySelector("script").textContent);
    const index = figure.querySelector(".pick")?.selectedIndex;
    const chosen = choices[groups[figure.querySelector(".group")?.selectedIndex]?.[index] ?? index] ?? [];
    layout.uirevision = "keep the reader's zoom";
    if (touch) layout.dragmode = false; // a finger must still scroll the page
    return plot(figure.querySelector(".plot"), [...traces, ...chosen], layout, config);
  }

  function choose(label, text) {
    for (const figure of figures.filter((each) => each.dataset.choice === label)) {
      const select = figure.querySelector(".pick");
      const index = [...select.options].findIndex((option) => option.value === text);
      if (index < 0) continue;
      select.selectedIndex = figure.querySelector("input").value = index;
      draw(figure);
    }
  }

  for (const figure of figures.filter((each) => each.querySelector(".pick"))) {
    const select = figure.querySelector(".pick");
    const slider = figure.querySelector("input");
    select.onchange = () => choose(figure.dataset.choice, select.value);
    slider.oninput = () => choose(figure.dataset.choice, select.options[slider.value].value);
  }

  const groupSelects = [...document.querySelectorAll("figure.chart .group")];
  for (const select of groupSelects) {
    select.onchange = () => {
      for (const other of groupSelects) {
        if (![...other.options].some((option) => option.value === select.value)) continue;
        other.value = select.value;
        draw(other.closest("figure"));
      }
    };
  }

  // When a legend wraps in a narrower window, Plotly leaves the colour bar where it was.
  let drawnWidth = innerWidth;
  let pending;
  addEventListener("resize", () => {
    clearTimeout(pending);
    pending = setTimeout(() => {
      if (innerWidth === drawnWidth) return;
      drawnWidth = innerWidth;
      for (const figure of figures.filter((each) => each.querySelector(".colorbar"))) draw(figure, Plotly.newPlot);
    }, 300);
  });

  // Paper is narrower than the screen, and Plotly cannot redraw in time. A view box lets it scale.
  addEventListener("beforeprint", () => {
    for (const notes of document.querySelectorAll(".notice details")) notes.open = true;
    for (const svg of document.querySelectorAll(".plot .main-svg")) {
      svg.setAttribute("viewBox", `0 0 ${svg.getAttribute("width")} ${svg.getAttribute("height")}`);
    }
  });
  addEventListener("afterprint", () => {
    for (const svg of document.querySelectorAll(".plot .main-svg")) svg.removeAttribute("viewBox");
  });

  for (const figure of figures) {
    await new Promise((resume) => setTimeout(resume)); // the page stays usable meanwhile
    await draw(figure).catch(console.error);
  }
  document.body.dataset.drawn = "all";
})();

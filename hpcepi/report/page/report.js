"use strict";
(() => {
  const element = (id) => document.getElementById(id);
  const data = JSON.parse(element("data").textContent);
  const views = new Map();
  const currentView = () => (element("major").checked ? data.views.major : data.views.all);

  async function draw(id, spec) {
    views.get(id)?.finalize();
    const { view } = await vegaEmbed(element(id), spec, { actions: false, renderer: "svg", mode: "vega-lite", logLevel: 1 });
    views.set(id, view);
    return view;
  }

  function say(id, text) {
    element(id).textContent = text;
    element(id).hidden = !text;
  }

  function records(columns) {
    const names = Object.keys(columns);
    return columns[names[0]].map((_, row) => Object.fromEntries(names.map((name) => [name, columns[name][row]])));
  }

  async function drawOverview() {
    const outcome = element("outcome").value;
    const view = await draw("overview", currentView().overview[outcome] ?? data.views.all.overview[outcome]);
    view.addEventListener("click", (_, item) => choose(item?.datum?.point));
    if (!element("sensitivity")) return;
    const spec = data.sensitivity.figures[outcome];
    const notes = spec ? data.sensitivity.warnings[outcome] : [`It is not shown for ${outcome}. Try: hpcepi sensitivity DIR ${outcome}`];
    say("sensitivity-warnings", notes.join(" "));
    if (spec) await draw("sensitivity", spec);
    else element("sensitivity").replaceChildren();
  }

  async function drawCourses() {
    for (const [number, spec] of data.courses.entries()) if (spec) await draw(`course-${number}`, spec);
  }

  async function drawInference() {
    for (const [name, spec] of Object.entries(data.inference)) await draw(`inference-${name}`, spec);
  }

  async function drawPoint() {
    const point = currentView().points[element("point").value];
    element("point-heading").textContent = `At ${element("point").selectedOptions[0].textContent}`;
    element("point-table").replaceChildren();
    for (const cells of point.table) {
      const row = element("point-table").insertRow();
      for (const cell of cells) row.insertCell().textContent = cell;
    }
    const datasets = Object.fromEntries(Object.entries(point.datasets).map(([name, columns]) => [name, records(columns)]));
    for (const [name, spec] of Object.entries(data.detail)) {
      const concat = spec.concat?.filter((panel) => panel.data.name in datasets);
      if (concat?.length === 0) element(name).replaceChildren();
      else await draw(name, { ...spec, ...(concat && { concat }), title: { ...spec.title, subtitle: point.subtitles[name] }, datasets });
    }
  }

  // One drawing at a time, so that a quick second click cannot be overdrawn by the first.
  let drawing = Promise.resolve();
  function redraw(...steps) {
    document.body.dataset.state = "drawing";
    const last = (drawing = steps.reduce((before, step) => before.then(step), drawing).catch(console.error));
    last.then(() => last === drawing && (document.body.dataset.state = "ready"));
  }

  function choose(point) {
    if (point === undefined) return;
    const embedded = point in data.views.all.points;
    say("not-embedded", embedded ? "" : `To keep this page small it holds the details of some points only. For this one, run: hpcepi report DIR --point ${point}`);
    if (!embedded) return;
    element("point").value = point;
    redraw(drawPoint);
  }

  element("point").value = data.firstPoint;
  element("outcome").addEventListener("change", () => redraw(drawOverview));
  element("point").addEventListener("change", () => redraw(drawPoint));
  element("major").addEventListener("change", () => redraw(drawOverview, drawPoint));
  redraw(drawInference, drawCourses, drawOverview, drawPoint);
})();

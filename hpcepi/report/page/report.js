// The page's controls. figures.js comes before it.
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const views = new Map();
const currentView = () => (element("major").checked ? data.views.major : data.views.all);
const labelIn = (id) => element(id).selectedOptions[0].textContent;

async function draw(id, spec, fileName = id) {
  views.get(id)?.finalize();
  const place = document.createElement("div");
  element(id).replaceChildren(place, downloadButton(spec, fileName));
  const options = { actions: false, renderer: "svg", mode: "vega-lite", logLevel: 1 };
  // Vega marks the rows that it is given, so it gets copies.
  const { view } = await vegaEmbed(place, structuredClone(fitted(spec, element(id).clientWidth)), options);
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
  const view = await draw("overview", currentView().overview[outcome] ?? data.views.all.overview[outcome], outcome);
  view.addEventListener("click", (event, item) => choose(event.shiftKey ? "other" : "point", item?.datum?.point));
  await markPoints();
  if (!element("sensitivity")) return;
  const spec = data.sensitivity.figures[outcome];
  const notShown = `This page has no such figure for ${outcome}. For its numbers, or the reason, run: hpcepi sensitivity DIR ${outcome}`;
  say("sensitivity-warnings", spec ? data.sensitivity.warnings[outcome].join(" ") : notShown);
  if (spec) await draw("sensitivity", spec, `sensitivity-${outcome}`);
  else element("sensitivity").replaceChildren();
}

async function markPoints() {
  const view = views.get("overview");
  view.signal("chosen", Number(element("point").value));
  view.signal("other", Number(otherPoint() || -1));
  const detailed = Object.keys(data.views.all.points).map(Number);
  view.signal("detailed", detailed.length < data.pointCount ? detailed : []);
  await view.runAsync();
}

function otherPoint() {
  return element("other").value === element("point").value ? "" : element("other").value;
}

async function drawCourses() {
  if (!element("flow")) return;
  const point = element("point").value;
  const courses = data.courses[point]?.[element("flow").value];
  const advice = `This page has no room for that at ${labelIn("point")}. Run: hpcepi report DIR --point ${point}`;
  say("no-course", courses ? "" : advice);
  for (let number = 0; element(`course-${number}`); number++) {
    const course = courses?.[number];
    say(`course-${number}-sentence`, course?.sentence ?? "");
    if (course?.figure) await draw(`course-${number}`, course.figure, `point-${point}-${element("flow").value}-by-${course.stratum}`);
    else element(`course-${number}`).replaceChildren();
  }
}

async function drawInference() {
  for (const [number, [name, spec]] of Object.entries(data.forecasts).entries()) await draw(`forecasts-${number}`, spec, name);
  for (const [name, spec] of Object.entries(data.search)) await draw(`search-${name}`, spec, name);
  for (const [name, spec] of Object.entries(data.inference)) await draw(`inference-${name}`, spec, name);
}

function fillTable(id, rows) {
  element(id).replaceChildren();
  for (const cells of rows) {
    const row = element(id).insertRow();
    for (const cell of cells) row.insertCell().textContent = cell;
  }
}

async function drawDetails(figures, datasets, complete, fileName) {
  for (const [name, spec] of Object.entries(figures)) {
    const concat = spec.concat?.filter((panel) => panel.data.name in datasets);
    if (concat?.length === 0) element(name).replaceChildren();
    else await draw(name, { ...spec, ...(concat && { concat }), ...complete(name, spec), datasets }, `${fileName}-${name}`);
  }
}

async function drawPoints() {
  const isPair = otherPoint() !== "";
  element("one-point").hidden = isPair;
  element("two-points").hidden = !isPair;
  await markPoints();
  await drawCourses();
  await (isPair ? drawPair() : drawOne());
}

// detail_data.py fills the figures in the same two ways.
async function drawOne() {
  const number = element("point").value;
  const point = currentView().points[number];
  element("point-heading").textContent = `At ${labelIn("point")}`;
  fillTable("point-table", point.table);
  say("point-note", point.note);
  const datasets = Object.fromEntries(Object.entries(point.datasets).map(([name, columns]) => [name, records(columns)]));
  const withSubtitle = (name, spec) => ({ title: { ...spec.title, subtitle: point.subtitles[name] } });
  await drawDetails(data.detail, datasets, withSubtitle, `point-${number}`);
}

async function drawPair() {
  const numbers = [element("point").value, otherPoint()];
  const labels = [labelIn("point"), labelIn("other")];
  const [first, second] = numbers.map((number) => currentView().points[number]);
  element("point-heading").textContent = `At ${labels[0]} and ${labels[1]}`;
  element("first-point").textContent = `point ${numbers[0]}`;
  element("second-point").textContent = `point ${numbers[1]}`;
  const differences = currentView().differences[`${numbers[0]} ${numbers[1]}`];
  element("pair").classList.toggle("without-differences", !differences);
  element("difference-heading").textContent = `point ${numbers[0]} minus point ${numbers[1]}${data.aboutDifferences}`;
  say("point-note", [first, second].map((point, at) => point.note && `Point ${numbers[at]}: ${point.note}`).join(" ").trim());
  fillTable("pair-table", first.means.map(([label, mean], row) => [label, mean, second.means[row][1], differences?.[label] ?? ""]));
  const among = element("major").checked ? " --where major=1" : "";
  element("difference-command").textContent = `hpcepi table DIR --difference ${numbers.join(" ")}${among}`;
  const withLabels = () => ({ params: [{ name: "labels", value: labels }] });
  await drawDetails(data.overlay, overlaid([first, second], labels), withLabels, `points-${numbers.join("-and-")}`);
}

// A panel takes a log scale if either point needs one.
function overlaid(points, labels) {
  const datasets = {};
  points.forEach((point, place) => {
    for (const [name, columns] of Object.entries(point.datasets)) {
      const logName = name.replace(/-log$/, "") + "-log";
      const shared = points.some((one) => logName in one.datasets) ? logName : name;
      datasets[shared] ??= [];
      datasets[shared].push(...records(columns).map((row) => ({ point: labels[place], ...row })));
    }
  });
  return datasets;
}

// One drawing at a time, so that a quick second click cannot be overdrawn by the first.
let drawing = Promise.resolve();
function redraw(...steps) {
  document.body.dataset.state = "drawing";
  rememberChoices();
  const last = (drawing = steps.reduce((before, step) => before.then(step), drawing).catch(console.error));
  last.then(() => last === drawing && (document.body.dataset.state = "ready"));
}

function choose(control, point) {
  if (point === undefined) return;
  const embedded = point in data.views.all.points;
  const advice = `To keep this page small it holds the details of some points only. For this one, run: hpcepi report DIR --point ${point}`;
  say("not-embedded", embedded ? "" : advice);
  if (!embedded) return;
  element(control).value = point;
  redraw(drawPoints);
}

function rememberChoices() {
  const choices = [...document.querySelectorAll("select")].map((control) => [control.id, control.value]);
  history.replaceState({ choices, major: element("major").checked }, "");
}

// Only after Back, since a reload may show a report that was written anew for another point.
function restoreChoices() {
  if (performance.getEntriesByType("navigation")[0]?.type !== "back_forward" || !history.state) return;
  for (const [id, value] of history.state.choices) {
    if ([...(element(id)?.options ?? [])].some((option) => option.value === value)) element(id).value = value;
  }
  element("major").checked = history.state.major && "major" in data.views;
}

let drawnWidth = 0;
function drawAll() {
  const width = element("overview").clientWidth;
  if (width === drawnWidth) return; // a phone changes its height as it scrolls
  drawnWidth = width;
  redraw(drawInference, drawOverview, drawPoints);
}

element("point").value = data.firstPoint;
element("other").value = data.otherPoint ?? "";
restoreChoices();
element("outcome").addEventListener("change", () => redraw(drawOverview));
element("point").addEventListener("change", () => redraw(drawPoints));
element("other").addEventListener("change", () => redraw(drawPoints));
element("major").addEventListener("change", () => redraw(drawOverview, drawPoints));
element("flow")?.addEventListener("change", () => redraw(drawCourses));
let resizing;
window.addEventListener("resize", () => {
  clearTimeout(resizing);
  resizing = setTimeout(drawAll, 150);
});
drawAll();

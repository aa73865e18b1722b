// What the page does to any figure: fitting it to the width of the screen, and offering its data.
const PARTS = ["layer", "concat", "hconcat", "vconcat"];
const ROOM_FOR_AXIS = 75; // beside a panel, in pixels
const MILLISECONDS_A_DAY = 86_400_000;
const NARROW = 700;
const PIXELS_A_LETTER = { title: 8.2, subtitle: 6 };

function wrap(text, letters) {
  const lines = [];
  for (const paragraph of [text].flat()) {
    let line = "";
    for (const word of paragraph.split(" ")) {
      if (line && line.length + word.length >= letters) {
        lines.push(line);
        line = "";
      }
      line += (line && " ") + word;
    }
    lines.push(line);
  }
  return lines;
}

// Returns a copy with fewer panels in a row and, on a phone, with narrower panels and their legends above.
function fitted(figure, room) {
  const { datasets, ...rest } = figure;
  const copy = structuredClone(rest);
  fitPart(copy, room, false);
  copy.title.text = wrap(copy.title.text, room / PIXELS_A_LETTER.title);
  copy.title.subtitle = wrap(copy.title.subtitle, room / PIXELS_A_LETTER.subtitle);
  return datasets ? { ...copy, datasets } : copy;
}

function fitPart(part, room, hasLabels) {
  const isNarrow = room < NARROW;
  if (isNarrow && part.hconcat) {
    part.vconcat = part.hconcat;
    delete part.hconcat;
    for (const panel of part.vconcat) if (panel.encoding?.y?.axis === null) panel.encoding.y.axis = {};
  }
  const encodings = [part, ...(part.layer ?? [])].map((layer) => layer.encoding ?? {});
  hasLabels ||= encodings.some((encoding) => encoding.y && encoding.y.type !== "quantitative" && encoding.y.type !== "ordinal");
  if (isNarrow) {
    for (const encoding of encodings) narrowGuides(encoding, room);
    if (typeof part.width === "number") part.width = room - ROOM_FOR_AXIS - (hasLabels ? 70 : 0);
    if (typeof part.height === "number") part.height = Math.min(part.height, 260);
  }
  const inner = [...PARTS.flatMap((key) => part[key] ?? []), ...(part.spec ? [part.spec] : [])];
  for (const panel of inner) fitPart(panel, room, hasLabels);
  if (part.columns) {
    const widest = Math.max(...inner.map((panel) => (typeof panel.width === "number" ? panel.width : 320)));
    part.columns = Math.max(1, Math.min(part.columns, Math.floor(room / (widest + ROOM_FOR_AXIS))));
  }
}

function narrowGuides(encoding, room) {
  if (encoding.y?.axis?.labelLimit) encoding.y.axis.labelLimit = 120;
  const colour = encoding.color;
  if (!colour?.field || colour.legend === null) return;
  const layout = colour.type === "quantitative" ? { titleOrient: "top", gradientLength: 200 } : { direction: "vertical" };
  colour.legend = { ...colour.legend, orient: "top", labelLimit: room - 110, ...layout };
}

function withDate(row, { start, dated }) {
  if (!start || row[dated] === undefined) return row;
  const moment = new Date(Date.parse(start) + Math.round(row[dated]) * MILLISECONDS_A_DAY);
  const date = row[dated] === null ? null : moment.toISOString().slice(0, 10);
  return Object.fromEntries(Object.entries(row).flatMap((entry) => (entry[0] === dated ? [entry, ["date", date]] : [entry])));
}

// The same table as Figure.data gives in figures.py.
function tableOf(figure) {
  const rows = [];
  const seen = new Set();
  function collect(part, panel) {
    panel = part.description ?? panel;
    const key = JSON.stringify(part.data);
    if (part.data && !seen.has(key)) {
      seen.add(key);
      for (const row of part.data.values ?? figure.datasets[part.data.name] ?? []) {
        rows.push({ panel, ...withDate(row, figure.usermeta) });
      }
    }
    for (const inner of PARTS.flatMap((name) => part[name] ?? [])) collect(inner, panel);
  }
  collect(figure, "");
  const headings = new Map(Object.entries(figure.usermeta.headings));
  const names = [...new Set(rows.flatMap(Object.keys))];
  const shown = names.filter((name) => headings.get(name) !== "" && rows.some((row) => row[name] !== ""));
  return [shown.map((name) => headings.get(name) ?? name), ...rows.map((row) => shown.map((name) => row[name]))];
}

function csvCell(value) {
  if (typeof value !== "string") return String(value ?? "");
  const text = /^\s*[=+\-@]/.test(value) ? `'${value}` : value; // a spreadsheet would run it as a formula
  return /[,;"\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function downloadButton(figure, name) {
  const button = document.createElement("button");
  button.className = "download";
  button.textContent = "Download the data (CSV)";
  button.addEventListener("click", () => {
    const lines = tableOf(figure).map((row) => row.map(csvCell).join(",") + "\n");
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob(lines, { type: "text/csv" }));
    link.download = `${name}.csv`;
    link.click();
    URL.revokeObjectURL(link.href);
  });
  return button;
}

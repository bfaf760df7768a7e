// Paints a panel's frames. Python decides every scale, colour and word (see _scene.py), and nothing is
// solved here. Names come from users' data, so they reach the page only as text, never as markup.

const SVG = "http://www.w3.org/2000/svg";
const GAP = 10; // pixels on each side of a column, as in _still.py
const WIDTH = 940; // of a whole scene, as in _scene.py
const LARGEST_ZOOM = 1.5;
const NARROWEST_COLUMN = 320, NARROWEST_TILE = 38; // pixels

function element(tag, parent, className = "", text = "") {
  const made = parent.appendChild(document.createElement(tag));
  made.className = className;
  made.textContent = text;
  return made;
}

function say(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Elements are kept from frame to frame, so that focus and hover survive a slider's move.
function children(parent, count, make) {
  while (parent.children.length > count) parent.lastChild.remove();
  while (parent.children.length < count) make();
  return parent.children;
}

const formats = {}; // making one takes far longer than using it

function exact(value, digits = 6) {
  formats[digits] ??= new Intl.NumberFormat("en-US", { maximumSignificantDigits: digits });
  if (value === null) return "no figure";
  const words = typeof value === "string" ? value.replace("inf", "∞") : formats[digits].format(value);
  return words.replace(/^-/, "−");
}

function factWords([measure, value, unit, pinned], digits) {
  const was = pinned === undefined || pinned === null || pinned === value ? "" : ` (pinned: ${exact(pinned, digits)})`;
  return [measure, value === null ? exact(value) : `${exact(value, digits)} ${unit}${was}`];
}

function tipWords([subject, facts, remark], digits) {
  return `${subject}. ${remark ? `${remark} ` : ""}${facts.map(fact => factWords(fact, digits).join(": ")).join("; ")}.`;
}

const ruler = document.createElement("canvas").getContext("2d");
const widths = new Map();

function widthOf(text, font) {
  const key = font + text;
  if (!widths.has(key)) {
    if (widths.size > 5000) widths.clear();
    ruler.font = font;
    widths.set(key, ruler.measureText(text).width);
  }
  return widths.get(key);
}

// Where tiles would be too narrow to read, they leave their places for rows, under their key.
function inRows(chart, width) {
  if (!chart.tiles || width / (chart.x[1] - chart.x[0]) >= NARROWEST_TILE) return chart;
  const { count, key: [keyLeft, keyTop, keyWidth] } = chart.tiles;
  const across = Math.max(Math.floor(width / 64), 2), rows = Math.ceil(count / across);
  const marks = chart.marks.map((mark, place) => {
    const tile = Math.floor(place / 4), [left, top] = chart.marks[4 * tile].at;
    const moved = (value, axis) => tile < count
      ? value + 0.03 + (axis % 2 ? Math.floor(tile / across) - top : tile % across - left)
      : axis % 2 ? value - keyTop - 0.9 : 0.3 + (value - keyLeft) * (across - 0.6) / keyWidth;
    return { ...mark, at: mark.at.map(moved) };
  });
  return { ...chart, marks, x: [0, across], y: [0, rows], pad: [2, 54, 2, 2], height: 56 + 34 * rows };
}

// A chart as a list of [tag, attributes, text, mark], for a drawing `width` wide.
function shapesOf(chart, width, picked, family) {
  const [west, north, east, south] = chart.pad;
  const perUnit = (width - west - east) / (chart.x[1] - chart.x[0]);
  const X = value => west + (value - chart.x[0]) * perUnit;
  const Y = value => north + (value - chart.y[0]) * (chart.height - north - south) / (chart.y[1] - chart.y[0]);
  const paint = mark => (mark.colour ?? "text") === "text" ? "currentColor" : mark.colour;
  const painters = {
    box(mark) {
      const [left, top, right, bottom] = mark.at, [before, after] = mark.grow ?? [0, 0];
      const length = Math.abs(X(right) - X(left));
      return ["rect", {
        x: X(Math.min(left, right)) - before, y: Y(top), height: Y(bottom) - Y(top),
        width: (length && Math.max(length, 1)) + before + after,
        fill: mark.colour ? paint(mark) : "transparent", "fill-opacity": mark.opacity,
      }];
    },
    line: ({ at, dashed }) => ["line", {
      x1: X(at[0]), y1: Y(at[1]), x2: X(at[2]), y2: Y(at[3]),
      stroke: "currentColor", "stroke-width": 2, "stroke-dasharray": dashed && "3 2",
    }],
    ribbon(mark) {
      const [left, start, right, end, depth] = mark.at, middle = X((left + right) / 2);
      const curve = (from, to, x) => `C${middle} ${Y(from)} ${middle} ${Y(to)} ${X(x)} ${Y(to)}`;
      const d = `M${X(left)} ${Y(start)}${curve(start, end, right)}V${Y(end + depth)}`
        + `${curve(end + depth, start + depth, left)}Z`;
      return ["path", { d, fill: paint(mark), stroke: paint(mark), "stroke-width": 0.5, opacity: mark.opacity }];
    },
    text(mark) {
      const size = mark.size ?? 13, weight = mark.bold ? 600 : 400, room = mark.fit ?? mark.span * perUnit;
      const squeezed = room && widthOf(mark.text, `${weight} ${size}px ${family}`) > room;
      return ["text", {
        x: X(mark.at[0]) + (mark.dx ?? 0), y: Y(mark.at[1]) + (mark.dy ?? 0) + 0.35 * size,
        fill: paint(mark), "fill-opacity": mark.soft && 0.75, "font-size": size, "font-weight": weight,
        "text-anchor": mark.anchor, textLength: squeezed && room, lengthAdjust: squeezed && "spacingAndGlyphs",
      }, mark.text];
    },
  };
  const shapes = [], bottom = chart.y[1], under = { size: 12, soft: true, anchor: "middle" };
  for (const [tick, text] of chart.ticks ?? []) {
    const x = X(tick), strength = tick ? 0.16 : 0.7;
    shapes.push(["line", { x1: x, x2: x, y1: north, y2: Y(bottom), stroke: "currentColor", opacity: strength }]);
    shapes.push(painters.text({ at: [tick, bottom], text, dy: 11, ...under }));
  }
  if (chart.ticks) {
    const middle = (chart.x[0] + chart.x[1]) / 2, fit = width - Math.abs(west - east);
    shapes.push(painters.text({ at: [middle, bottom], text: chart.label, dy: 27, fit, ...under }));
  }
  // The axis is a layer of its own, so a change of ticks leaves the marks' elements alone.
  let first = true;
  const marks = chart.marks.map(mark => {
    const [tag, attributes, text] = painters[mark.is](mark);
    if (mark.tip) {
      const picks = mark.pick !== undefined, chosen = picks && mark.pick === picked;
      Object.assign(attributes, {
        class: `regmatch-target${chosen ? " regmatch-picked" : ""}${mark.grow ? " regmatch-row" : ""}`,
        tabindex: first ? "0" : "-1", role: picks ? "button" : "img",
        "aria-label": tipWords(mark.tip), "aria-pressed": picks && String(chosen), "data-name": mark.tip[0],
      });
      first = false;
    }
    return [tag, attributes, text, mark];
  });
  return [shapes, marks];
}

function patch(group, shapes) {
  while (group.children.length > shapes.length) group.lastChild.remove();
  shapes.forEach(([tag, attributes, text = "", mark], at) => {
    let node = group.children[at];
    if (node?.tagName !== tag) {
      const made = document.createElementNS(SVG, tag);
      node ? node.replaceWith(made) : group.append(made);
      node = made;
    }
    const before = node.shown ?? {};
    for (const name in { ...before, ...attributes }) {
      const value = attributes[name];
      if (value === before[name]) continue;
      value || value === 0 ? node.setAttribute(name, value) : node.removeAttribute(name);
    }
    say(node, text);
    node.shown = attributes;
    node.mark = mark;
  });
}

function tips(frame) {
  return (frame.columns ?? []).flatMap(column => column.charts).flatMap(chart => chart.marks).filter(mark => mark.tip);
}

// The same rows as `Panel.table`, under the setting and the caveats.
function tableOf(frame) {
  const rows = new Map();
  for (const { tip: [subject, facts] } of tips(frame)) {
    for (const [measure, ...rest] of facts) rows.set(JSON.stringify([subject, measure]), [subject, measure, ...rest]);
  }
  const cell = value => {
    if (typeof value !== "string" || /^-?inf$/.test(value)) return value ?? "";
    // A spreadsheet would run a name that looks like a formula.
    return `"${value.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`;
  };
  const header = ["subject", "measure", "value", "unit", ...(frame.pinned ? ["pinned"] : [])];
  const lines = [
    header, ...rows.values(), ...frame.setting.map(([label, value]) => ["(setting)", label, value]),
    ...frame.notes.map(note => ["(note)", note]),
  ];
  return "\ufeff" + lines.map(line => header.map((_, at) => cell(line[at])).join(",")).join("\r\n") + "\r\n";
}

function download(name, content, type) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([content], { type }));
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

// Builds the panel's words, picture and buttons in `parent`. `pick` hears of a click on a region.
function mount(parent, pick) {
  const root = element("div", parent, "regmatch-view");
  const message = element("div", root, "regmatch-message");
  const picture = element("div", root, "regmatch-picture");
  const detail = element("div", root, "regmatch-detail");
  const pinned = element("div", root, "regmatch-pinned");
  const buttons = element("div", root, "regmatch-buttons");
  const notes = element("div", root, "regmatch-notes regmatch-caveats");
  const tip = element("div", root, "regmatch-tip");
  message.setAttribute("role", "status");
  tip.setAttribute("role", "tooltip");
  tip.hidden = true;
  root.dataset.lmSuppressShortcuts = "true"; // or JupyterLab takes the arrow keys
  let frame, pointed, family, room = 0;
  const enlarged = () => Math.min(Math.max(room / WIDTH, 1), LARGEST_ZOOM);

  function paintScene() {
    const natural = frame.columns.reduce((sum, column) => sum + column.width, 0);
    const stacked = room < 0.92 * natural;
    const boxes = children(picture, frame.columns.length, () => element("div", picture, "regmatch-column"));
    frame.columns.forEach((column, at) => {
      const width = stacked ? room : Math.floor(column.width * Math.min(room / natural, Math.max(room / WIDTH, 1)));
      // Text keeps its size where it can, grows on a large screen, and shrinks only when it must.
      const zoom = stacked ? Math.min(1, room / NARROWEST_COLUMN)
        : enlarged();
      const box = boxes[at], inner = width / zoom - (stacked ? 0 : 2 * GAP);
      box.style.cssText = `width: ${width}px; padding: 0 ${stacked ? 0 : GAP * zoom}px; font-size: ${14 * zoom}px`;
      const holders = children(box, column.charts.length, () => {
        const holder = element("div", box, "regmatch-chart");
        element("div", holder, "regmatch-title");
        element("div", holder, "regmatch-note");
        const svg = holder.appendChild(document.createElementNS(SVG, "svg"));
        svg.append(document.createElementNS(SVG, "g"), document.createElementNS(SVG, "g"));
        svg.setAttribute("role", "group");
      });
      column.charts.map(chart => inRows(chart, inner)).forEach((chart, place) => {
        const [title, note, svg] = holders[place].children;
        say(title, chart.title);
        say(note, chart.note);
        svg.setAttribute("viewBox", `0 0 ${inner} ${chart.height}`);
        svg.setAttribute("aria-label", chart.title);
        shapesOf(chart, inner, frame.picked, family).forEach((shapes, layer) => patch(svg.children[layer], shapes));
      });
    });
  }

  // A Matplotlib picture is cut between its plots where it would be too small whole, and the parts wrap.
  function paintImage() {
    const { source, width, cuts } = frame.image, narrow = room < 0.8 * width;
    const edges = narrow ? [0, ...cuts, width] : [0, width];
    const parts = edges.slice(1).map((right, at) => [edges[at], right - edges[at]]);
    const zoom = Math.min(room / Math.max(...parts.map(part => part[1])), enlarged());
    const boxes = children(picture, parts.length, () => element("img", element("div", picture, "regmatch-part")));
    parts.forEach(([left, length], at) => {
      const image = boxes[at].firstChild;
      boxes[at].style.width = `${Math.floor(length * zoom)}px`;
      image.style.cssText = `width: ${width * zoom}px; margin-left: ${-left * zoom}px`;
      image.alt = at ? "" : frame.message;
      if (image.getAttribute("src") !== source) image.src = source;
    });
  }

  function paint() {
    if (!frame || !room) return;
    family ??= getComputedStyle(root).fontFamily;
    frame.image ? paintImage() : paintScene();
    point(pointed);
  }

  function point(node) {
    pointed = node?.isConnected && node.mark?.tip && !frame.error ? node : undefined;
    tip.hidden = !pointed;
    if (!pointed) return;
    const [subject, facts, remark] = pointed.mark.tip;
    tip.replaceChildren();
    element("b", tip, "", subject);
    if (remark) element("div", tip, "", remark);
    for (const [measure, value] of facts.map(fact => factWords(fact))) {
      element("span", tip, "", measure);
      element("span", tip, "", value);
    }
    const around = root.getBoundingClientRect(), box = pointed.getBoundingClientRect();
    const left = (box.left + box.right - tip.offsetWidth) / 2 - around.left;
    const above = box.top - around.top - tip.offsetHeight - 6;
    tip.style.left = `${Math.max(0, Math.min(left, around.width - tip.offsetWidth))}px`;
    tip.style.top = `${above > 0 ? above : box.bottom - around.top + 6}px`;
  }

  function choose(node) {
    if (node.mark?.pick !== undefined) pick(node.mark.pick);
  }

  for (const name of ["pointerover", "focusin"]) picture.addEventListener(name, event => point(event.target));
  for (const name of ["pointerleave", "focusout"]) picture.addEventListener(name, () => point());
  picture.addEventListener("click", event => choose(event.target));
  picture.addEventListener("keydown", event => {
    const step = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }[event.key];
    const targets = [...event.target.parentNode.querySelectorAll(".regmatch-target")];
    if (step) targets[targets.indexOf(event.target) + step]?.focus();
    else if (event.key === "Enter" || event.key === " ") choose(event.target);
    else if (event.key === "Escape") point();
    else return;
    event.preventDefault();
    event.stopPropagation();
  });
  const sizes = new ResizeObserver(([{ contentRect: { width } }]) => {
    if (width && width !== room) {
      room = width;
      requestAnimationFrame(paint);
    }
  });
  sizes.observe(root);

  return {
    root,
    button(label, act) {
      const made = element("button", buttons, "", label);
      made.type = "button";
      made.addEventListener("click", () => act(frame, made));
      return made;
    },
    tableButton() {
      return this.button("Download table", () => download(`${frame.name}.csv`, tableOf(frame), "text/csv"));
    },
    show(next) {
      // A setting that cannot be met leaves the last picture, faded, under its reason.
      frame = { columns: frame?.columns ?? [], ...next };
      root.classList.toggle("regmatch-failed", frame.error);
      say(message, frame.message);
      say(pinned, frame.pinned ?? "");
      say(notes, frame.notes.join(" "));
      const chosen = tips(frame).find(mark => mark.pick !== undefined && mark.pick === frame.picked);
      say(detail, chosen ? tipWords(chosen.tip, 4) : "");
      paint();
    },
    remove: () => sizes.disconnect(),
  };
}

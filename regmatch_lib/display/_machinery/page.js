// The panel on a saved page. It follows scene.js, and looks its frames up among those solved in advance.

const holder = document.currentScript.parentElement;
const { controls, frames, parts, held, picked: firstPicked } = JSON.parse(holder.querySelector("script[type]").textContent);

// Frames share their parts: [n] stands for the nth, and a list of its own is [null, ...].
function whole(value) {
  if (Array.isArray(value)) return value[0] === null ? value.slice(1).map(whole) : whole(parts[value[0]]);
  if (value === null || typeof value !== "object") return value;
  return Object.fromEntries(Object.entries(value).map(([name, part]) => [name, whole(part)]));
}

holder.querySelector(".regmatch-fallback").remove();
const form = element("div", holder, "regmatch-controls");
let picked = firstPicked;
const view = mount(holder, choice => {
  picked = choice;
  show();
});
const inputs = controls.map(({ label, words, start, slides }) => {
  const row = element("label", form, "regmatch-control");
  element("span", row, "", label);
  const input = element(slides ? "input" : "select", row);
  if (slides) {
    Object.assign(input, { type: "range", min: 0, max: words.length - 1 });
    element("output", row);
  } else {
    words.forEach((word, at) => { element("option", input, "", word).value = at; });
  }
  input.value = start;
  input.setAttribute("aria-label", label);
  input.addEventListener("input", () => show());
  return input;
});

function show() {
  let at = 0;
  const setting = controls.map(({ label, words, values }, place) => {
    const input = inputs[place], choice = Number(input.value);
    at = at * words.length + choice;
    if (input.nextSibling) say(input.nextSibling, words[choice]);
    input.setAttribute("aria-valuetext", words[choice]);
    return [label, values[choice]];
  });
  const frame = whole(frames[at]);
  if (table) table.disabled = frame.error;
  view.show({ ...frame, picked, setting: [...setting, ...held] });
}

view.button("Reset", () => {
  inputs.forEach((input, place) => { input.value = controls[place].start; });
  picked = firstPicked;
  show();
});
const table = whole(frames[0]).image ? undefined : view.tableButton();
if (held.length) {
  const words = held.map(([label, value]) => `${label} = ${typeof value === "number" ? exact(value) : value}`);
  element("div", view.root, "regmatch-notes", `Held fixed: ${words.join("; ")}.`);
}
show();

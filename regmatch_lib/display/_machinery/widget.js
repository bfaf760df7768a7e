// The panel in a notebook. It follows scene.js, and the kernel sends it a frame for each setting.

function render({ model, el }) {
  const view = mount(el, choice => model.send({ act: "pick", choice }));
  const copied = element("div", view.root, "regmatch-copied");
  let source, bytes, panel;

  // The text is shown too, since a page that is not served securely has no clipboard.
  async function copy(text, advice) {
    const done = await navigator.clipboard?.writeText(text).then(() => true, () => false);
    copied.replaceChildren();
    element("div", copied, "", `${done ? "Copied." : "Select this and copy it."} ${advice}`);
    element("pre", copied, "", text);
  }

  view.button("Reset", () => model.send({ act: "reset" }));
  const pin = view.button("Pin", frame => model.send({ act: frame.pinned ? "unpin" : "pin" }));
  const table = view.tableButton();
  const python = view.button("Copy as Python", frame => copy(frame.python, "Run it in a cell of this notebook."));
  const report = view.button("Copy for regmatch report", frame => copy(frame.parameters, frame.advice));
  const save = view.button("Save as a page", () => {
    save.disabled = true;
    model.send({ act: "page" });
  });

  function show() {
    const frame = JSON.parse(model.get("frame"));
    if (frame.image) {
      if (bytes !== model.get("png")) {
        URL.revokeObjectURL(source);
        bytes = model.get("png");
        source = URL.createObjectURL(new Blob([bytes], { type: "image/png" }));
      }
      frame.image.source = source;
    }
    say(pin, frame.pinned ? "Unpin" : "Pin");
    pin.disabled = frame.error && !frame.pinned;
    table.disabled = python.disabled = report.disabled = frame.error;
    table.hidden = Boolean(frame.image);
    if (!frame.error) [python.hidden, report.hidden] = [!frame.python, !frame.parameters];
    copied.replaceChildren();
    view.show(frame);
  }

  // ipywidgets gives a slider's handle no name. The panel changes size whenever a slider appears in it.
  const sizes = new ResizeObserver(() => {
    if (!panel && (panel = el.closest(".regmatch-panel"))) sizes.observe(panel);
    for (const handle of panel?.querySelectorAll(".widget-slider [role=slider]") ?? []) {
      const label = handle.closest(".widget-slider").querySelector(".widget-label");
      handle.setAttribute("aria-label", label.textContent);
    }
  });
  sizes.observe(el);

  model.on("change:frame change:png", show);
  model.on("msg:custom", ({ name, page, failure }) => {
    if (!save.disabled) return; // another view of this panel asked
    save.disabled = false;
    failure ? say(copied, failure) : download(name, page, "text/html");
  });
  show();
  return () => {
    view.remove();
    sizes.disconnect();
    URL.revokeObjectURL(source);
  };
}

export default { render };

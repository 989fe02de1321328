// Passes events to the session. One batch is under way at a time, so a slow link or frame builds no backlog.
(() => {
  const REST_MS = 400;
  const byId = (id) => document.getElementById(id);
  let queue = [], busy = false, stale = false, resting, dragging = false;

  async function flush(fine = false) {
    clearTimeout(resting);
    stale = true;
    if (busy || !byId("view")) return;
    const page = byId("nanoatlas"), view = byId("view"), events = queue;
    const slow = setTimeout(() => page.classList.add("slow"), 500);
    [queue, busy, stale, page.ariaBusy] = [[], true, false, "true"];
    try {
      const [serial, saved] = await window.trame.trigger("events", [[view.clientWidth, view.clientHeight], events, fine]);
      for (const href of saved) Object.assign(document.createElement("a"), { href, download: "" }).click();
      // The picture and the panel travel apart from the reply, and may come after it.
      while (page.isConnected && Number(page.dataset.serial) < serial) await new Promise((done) => setTimeout(done, 4));
    } finally {
      clearTimeout(slow);
      page.classList.remove("slow");
      busy = false;
      if (stale) flush();
      else {
        page.ariaBusy = "false";
        if (!fine && !dragging) resting = setTimeout(() => flush(true), REST_MS);
      }
    }
  }

  function send(...event) {
    const last = queue.at(-1);
    if (last?.[0] === "wheel" && event[0] === "wheel") event[3] += queue.pop()[3];
    else if (last?.[0] === "move" && event[0] === "move") queue.pop();
    queue.push(event);
    flush();
  }

  function listen(view, panel) {
    const at = (event) => {
      const box = view.getBoundingClientRect();
      return [event.clientX - box.left, event.clientY - box.top];
    };
    const act = (cell, ...text) => send("act", ...JSON.parse(cell.dataset.action), ...text);
    view.onpointerdown = (event) => {
      view.setPointerCapture(event.pointerId);
      dragging = true;
      send("press", ...at(event), event.button !== 0, event.shiftKey, event.ctrlKey || event.metaKey);
    };
    view.onpointermove = (event) => dragging && send("move", ...at(event));
    view.onpointerup = view.onpointercancel = (event) => {
      dragging = false;
      send("release", ...at(event));
    };
    view.oncontextmenu = (event) => event.preventDefault();
    view.addEventListener("wheel", (event) => {
      event.preventDefault();
      send("wheel", ...at(event), -event.deltaY / (event.deltaMode ? 3 : 100));
    }, { passive: false });
    panel.onclick = ({ target }) => target.closest("button") && act(target.closest("button"));
    panel.oninput = ({ target }) => target.matches(".search") && act(target, target.value);
    document.onkeydown = (event) => {
      if (event.target.matches("input")) {
        if (event.key === "Enter") act(event.target, event.target.value);
        if (event.key === "Enter" || event.key === "Escape") view.focus();
      } else if (!event.ctrlKey && !event.metaKey && !event.altKey && /^(\S|Arrow.*|Page.*|Escape)$/.test(event.key)) {
        event.preventDefault();
        send("key", event.key);
      }
    };
    new ResizeObserver(() => flush()).observe(view);
  }

  // Trame builds the page late, and may build it again.
  let known;
  new MutationObserver(() => {
    if (byId("view") && byId("view") !== known) listen((known = byId("view")), byId("panel"));
  }).observe(document.body, { childList: true, subtree: true });
  if (byId("view")) listen((known = byId("view")), byId("panel"));
})();

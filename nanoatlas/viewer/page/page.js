// The page: start reading here. It holds the cameras, and shows all else as the server's messages state it.
// The live page, the notebook's frame and a saved file are this one program.

const LOOK_DELAY_MS = 250; // The server hears of a turn or a zoom only when it has paused.
const ADDRESS_DELAY_MS = 300;
const LIST_DELAY_MS = 250;
const SAVED_HINT = "drag: turn \u2003 right drag: pan \u2003 wheel: zoom \u2003 click: name \u2003 m: swap views \u2003 0: reset";
const LOST = "The viewer has stopped. The views still turn and zoom; start it again for the rest.";
const NO_WEBGL = "This browser has no WebGL 2, which a saved page needs.";

/** Return the view that the address holds, as the keys of a scene, or null. */
function sceneInAddress() {
  try {
    return JSON.parse(decodeURIComponent(location.hash.slice(1)));
  } catch {
    return null;
  }
}

function isCamera(camera) {
  const numbers = [camera?.half, camera?.azimuth, camera?.elevation, ...[0, 1, 2].map((axis) => camera?.focus?.[axis])];
  return numbers.every(Number.isFinite) && camera.half > 0;
}

class Page {
  constructor() {
    this.root = document.getElementById("nanoatlas");
    this.stage = document.getElementById("stage");
    this.views = { nano: new View(this, "nano"), macro: new View(this, "macro") };
    this.hasWebGL = this.bothViews.every((view) => view.drawer);
    this.panel = new Panel((...action) => this.act(...action));
    this.main = "nano";
    this.status = null;
    this.serial = 0; // of the last message to the server
    this.unsent = {}; // the parts of the look that have changed here since then
    this.changedAt = {}; // for each part of the look, the serial of the message that carries its last change
    this.draggedAt = 0; // the serial of the last message that moved the sVOI
    this.isDraggingSvoi = false;
    for (const view of this.bothViews) new Gestures(this, view);
    document.onkeydown = (event) => this.onKey(event);
    new ResizeObserver(() => this.onResize()).observe(this.stage);
  }

  get bothViews() {
    return Object.values(this.views);
  }

  get size() {
    return [this.stage.clientWidth, this.stage.clientHeight];
  }

  async start() {
    const saved = JSON.parse(document.getElementById("saved").textContent);
    const scene = sceneInAddress();
    const receive = (message) => this.receive(message);
    this.isLive = saved === null;
    if (this.isLive) {
      const greeting = { serial: 0, size: this.size, has_webgl: this.hasWebGL, scene };
      this.post = connect(greeting, receive, () => showMessage(LOST));
      this.views.nano.prepare();
      window.onhashchange = () => this.send({ scene: sceneInAddress() });
      return;
    }
    document.getElementById("panel").hidden = true;
    await replay(saved, receive);
    this.restoreLook(scene);
    showMessage(this.hasWebGL ? "" : NO_WEBGL, SAVED_HINT);
    this.root.ariaBusy = "false";
  }

  // From the server

  receive(message) {
    const view = this.views[message.view];
    if (message.type === "status") this.showStatus(message);
    if (message.type === "scene") view.setScene(message);
    if (message.type === "picture") view.setPicture(message.jpeg);
    if (message.type === "scene" || message.type === "picture") view.legend = message.legend;
    if (message.type === "list") this.takeList(message);
    if (message.type === "counts") this.showCounts(message);
    if (message.type === "done") this.finish(message);
    if (view?.isMain || message.type === "counts") this.showWords();
    this.root.dispatchEvent(new CustomEvent("received", { detail: message }));
  }

  showStatus(status) {
    const hasNewGround = status.theme.ground !== this.theme?.ground;
    this.status = status;
    this.theme = status.theme;
    for (const [name, color] of Object.entries(status.theme)) this.root.style.setProperty(`--${name}`, color);
    for (const view of this.bothViews) {
      view.setMarks(status.marks[view.name]);
      if (status.answered >= this.draggedAt) view.dragged = null;
      if (hasNewGround) view.redraw();
      view.redrawMarks();
    }
    // The user's newer changes win over the server's, which has yet to hear of them.
    const isSettled = ([name]) => (this.changedAt[name] ?? 0) <= status.answered;
    this.applyLook(Object.fromEntries(Object.entries(status.look).filter(isSettled)));
    showKeys(status.keys);
    showMessage(status.message, status.hint);
    this.updateAddress();
  }

  showCounts({ title, rows }) {
    showTitle(title);
    this.panel.showTop(rows);
  }

  /** Laying out a list would hold up the next move, so during a drag of the sVOI it waits for a pause. */
  takeList(list) {
    clearTimeout(this.listTimer);
    if (this.isDraggingSvoi) this.listTimer = setTimeout(() => this.panel.showList(list), LIST_DELAY_MS);
    else this.panel.showList(list);
  }

  showWords() {
    const view = this.views[this.main];
    showLegend(view.legend ?? { entries: [], notes: [] });
    view.redrawMarks();
  }

  finish({ answered, downloads, failure }) {
    if (failure) showMessage(failure);
    for (const name of downloads) {
      Object.assign(element("a"), { href: `saved/${name}${location.search}`, download: name }).click();
    }
    if (answered === this.serial) this.root.ariaBusy = "false";
  }

  wordBoxes() {
    return [...document.querySelectorAll(".words")].map((words) => words.getBoundingClientRect());
  }

  // The look: which view is large, and both cameras. Its parts have names like "main" and "nano.azimuth".

  applyLook(look) {
    for (const [name, value] of Object.entries(look)) {
      const [viewName, field] = name.split(".");
      if (!field) continue;
      this.views[viewName].camera[field] = value;
      this.views[viewName].redraw();
      this.views[viewName].redrawMarks();
    }
    if (look.main) this.setMain(look.main);
  }

  setMain(name) {
    this.main = name;
    for (const view of this.bothViews) {
      view.element.className = view.isMain ? "view main" : "view inset";
      view.redraw();
      view.redrawMarks();
    }
    this.showWords();
  }

  changeLook(look) {
    this.applyLook(look);
    this.updateAddress();
    if (!this.isLive) return;
    Object.assign(this.unsent, look);
    for (const name of Object.keys(look)) this.changedAt[name] = this.serial + 1;
    clearTimeout(this.lookTimer);
    if (this.hasWebGL && !look.main) this.lookTimer = setTimeout(() => this.send(), LOOK_DELAY_MS);
    else this.send();
  }

  moveCamera(view, fields) {
    const named = Object.entries(fields).map(([field, value]) => [`${view.name}.${field}`, value]);
    this.changeLook(Object.fromEntries(named));
  }

  swapViews() {
    this.changeLook({ main: this.main === "nano" ? "macro" : "nano" });
  }

  /** Go back to the look of a scene from the address, as far as it makes sense. */
  restoreLook(scene) {
    for (const view of this.bothViews) {
      const camera = scene?.[view.name];
      if (!isCamera(camera)) continue;
      const { focus, half, azimuth, elevation } = camera;
      this.moveCamera(view, { focus: focus.slice(0, 3), half, azimuth, elevation });
    }
    if (scene?.main === "nano" || scene?.main === "macro") this.changeLook({ main: scene.main });
  }

  updateAddress() {
    clearTimeout(this.addressTimer);
    this.addressTimer = setTimeout(() => {
      const look = { main: this.main, nano: this.views.nano.camera, macro: this.views.macro.camera };
      history.replaceState(null, "", `#${encodeURIComponent(JSON.stringify({ ...this.status.scene, ...look }))}`);
    }, ADDRESS_DELAY_MS);
  }

  // To the server

  send(extra = {}) {
    clearTimeout(this.lookTimer);
    this.root.ariaBusy = "true";
    this.post({ serial: ++this.serial, size: this.size, look: this.unsent, ...extra });
    this.unsent = {};
  }

  /** Run an action of state/actions.py on the server. */
  act(...action) {
    if (this.isLive) this.send({ action: action.map(String) });
  }

  /** Show the sVOI's outline under the pointer at once, and ask for its counts and content. */
  dragSvoi(view, outline) {
    this.act("drag", view.name, ...outline.center, norm(outline.spans[0]));
    this.draggedAt = this.serial;
    this.isDraggingSvoi = true;
    view.dragged = outline;
    view.drawMarks();
  }

  dropSvoi() {
    this.isDraggingSvoi = false;
    this.act("follow");
  }

  click(view, at) {
    if (this.isLive) return this.act("click", view.name, ...at);
    const text = view.nameAt(at);
    view.marks.spot = text ? { point: view.lens.at(at), text } : null;
    view.drawMarks();
    showMessage(text, SAVED_HINT);
  }

  onKey(event) {
    const action = this.status?.bindings[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    const [name, argument] = action;
    if (name === "look") {
      const [azimuth, elevation] = this.status.sides[argument];
      for (const view of this.bothViews) this.moveCamera(view, { azimuth, elevation });
    } else if (name === "flip" && argument === "main") {
      this.swapViews();
    } else if (name === "reset" && !this.isLive) {
      this.changeLook(this.status.look);
      for (const view of this.bothViews) view.marks.spot = null;
    } else {
      this.act(...action);
    }
  }

  /** Size the small view as scene/layout.py does. */
  onResize() {
    const [width, height] = this.size;
    const insetWidth = Math.round(Math.min(0.235 * width, 0.42 * height));
    this.stage.style.setProperty("--inset-width", `${insetWidth}px`);
    this.stage.style.setProperty("--inset-height", `${Math.round(0.8 * insetWidth)}px`);
    for (const view of this.bothViews) {
      view.redraw();
      view.drawMarks();
    }
    if (this.isLive && this.status) this.send();
  }
}

window.nanoatlas = new Page();
window.nanoatlas.start();

// The pointer in a view. Turning, panning and zooming end here; a moved sVOI and a click go on to the server.
// ui/pointer.py gives the desktop window the same gestures.

const CLICK_PIXELS = 4; // that a click may wander
const GRIP_PIXELS = 9;
const DEGREES_PER_PIXEL = 0.4;
const ZOOM_PER_STEP = 0.8;
const LEAST_HALF = 0.02; // micrometres
const MOST_HALF = 1e7;

class Gestures {
  constructor(page, view) {
    this.page = page;
    this.view = view;
    this.drag = null;
    const { element } = view;
    element.onpointerdown = (event) => this.press(event);
    element.onpointermove = (event) => this.move(event);
    element.onpointerup = (event) => this.release(event);
    element.onpointercancel = (event) => this.release(event);
    element.oncontextmenu = (event) => event.preventDefault();
    element.addEventListener("wheel", (event) => this.wheel(event), { passive: false });
  }

  pixelOf(event) {
    const box = this.view.element.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  }

  modeOf(event, at) {
    const { outline, lens } = this.view;
    if (event.button !== 0) return "pan";
    if (!this.page.isLive) return event.shiftKey ? "pan" : "turn";
    if (event.shiftKey) return "move";
    if (event.ctrlKey || event.metaKey) return "resize";
    if (!outline) return "turn";
    const handles = handlesOf(outline, lens);
    if (norm(subtract(at, handles.rim)) <= GRIP_PIXELS) return "resize";
    if (norm(subtract(at, handles.middle)) <= GRIP_PIXELS * (handles.isSmall ? 2 : 1.2)) return "move";
    return "turn";
  }

  press(event) {
    const { view } = this;
    if (!view.marks) return;
    const start = this.pixelOf(event);
    const outline = view.outline ?? view.marks.movable;
    view.element.setPointerCapture(event.pointerId);
    this.drag = { mode: this.modeOf(event, start), start, outline, lens: view.lens, hasMoved: false };
  }

  move(event) {
    const { drag, page, view } = this;
    if (!drag) return;
    const at = this.pixelOf(event);
    const shift = subtract(at, drag.start);
    drag.hasMoved ||= Math.max(...shift.map(Math.abs)) > CLICK_PIXELS;
    if (!drag.hasMoved) return;
    const { camera } = drag.lens;
    if (drag.mode === "turn") {
      const azimuth = (((camera.azimuth - DEGREES_PER_PIXEL * shift[0]) % 360) + 360) % 360;
      const elevation = clamp(camera.elevation + DEGREES_PER_PIXEL * shift[1], -90, 90);
      page.moveCamera(view, { azimuth, elevation });
    } else if (drag.mode === "pan") {
      page.moveCamera(view, { focus: subtract(camera.focus, drag.lens.step(shift)) });
    } else {
      page.dragSvoi(view, this.draggedOutline(at));
    }
  }

  draggedOutline(at) {
    const { mode, outline, lens, start } = this.drag;
    if (mode === "move") return { ...outline, center: add(outline.center, lens.step(subtract(at, start))) };
    const middle = lens.project(outline.center);
    const [now, before] = [at, start].map((pixel) => Math.max(norm(subtract(pixel, middle)), 2));
    return { ...outline, spans: outline.spans.map((span) => times(span, now / before)) };
  }

  release(event) {
    this.move(event);
    const { drag, page, view } = this;
    this.drag = null;
    if (!drag) return;
    if (drag.hasMoved) {
      if (drag.mode === "move" || drag.mode === "resize") page.dropSvoi();
    } else if (drag.mode !== "pan") {
      if (view.isMain) page.click(view, drag.start);
      else page.swapViews();
    }
  }

  /** Zoom on the pointer, or in the macro view of an atlas on the sVOI. Zooming far enough swaps the views. */
  wheel(event) {
    event.preventDefault();
    const { page, view } = this;
    if (!view.marks) return;
    const { camera, marks } = view;
    const steps = clamp(-event.deltaY / (event.deltaMode ? 3 : 100), -12, 12);
    const half = clamp(camera.half * ZOOM_PER_STEP ** steps, LEAST_HALF, MOST_HALF);
    const isFarOut = view.name === "macro" && Math.min(half, camera.half) >= marks.home.half;
    const pivot = isFarOut ? marks.home.focus : (marks.pivot ?? view.lens.at(this.pixelOf(event)));
    const focus = add(pivot, times(subtract(camera.focus, pivot), half / camera.half));
    const [closest, farthest] = marks.zoom_range;
    if (view.isMain && (steps > 0 ? half < closest : half > farthest)) {
      page.moveCamera(view, marks.home);
      page.swapViews();
    } else {
      page.moveCamera(view, { focus, half });
    }
  }
}

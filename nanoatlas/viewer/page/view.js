// One of the two views: its camera, its scene, and when to draw them.

const REST_MS = 300; // of stillness, after which a view is drawn at its finest
const SLOW_FRAME_MS = 45; // past which a moving view is drawn from drafts, and then with ever fewer pixels
const QUICK_FRAME_MS = 20; // within which a draft gets some of its pixels back
const DRAFT_SCALES = [1, 0.7, 0.5];

function colorOf(hex) {
  return [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16) / 255);
}

class View {
  constructor(page, name) {
    this.page = page;
    this.name = name;
    this.element = document.getElementById(name);
    this.canvas = this.element.querySelector(".scene");
    this.drawer = WebGLDrawer.open(this.canvas, () => this.redraw());
    this.camera = {};
    this.marks = null; // as the server last stated them
    this.dragged = null; // the sVOI's outline under the pointer, until the server has caught up with it
    this.scene = null;
    this.wanted = null; // the next frame: "quick", "fine" or none
    this.isSlow = this.drawer?.isSoftware;
    this.coarseness = 0; // a place in DRAFT_SCALES
    this.frames = 0;
    this.pen = this.element.querySelector(".marks").getContext("2d");
  }

  get isMain() {
    return this.page.main === this.name;
  }

  get lens() {
    return new Lens(this.camera, this.marks.axes, this.element.clientWidth, this.element.clientHeight);
  }

  get outline() {
    return this.dragged ?? this.marks.svoi;
  }

  setMarks(marks) {
    const geometry = (each) => JSON.stringify([each?.axes, each?.cut]);
    const hasMoved = geometry(marks) !== geometry(this.marks);
    this.marks = marks;
    if (hasMoved) this.redraw();
  }

  /** Compile the shaders now, while the server is still reading the first scene. */
  prepare() {
    for (const source of [CAPSULE_PROGRAM, SKETCH_PROGRAM]) this.drawer?.use(source);
  }

  /** Take a new scene: its parts, and drafts of them that are quicker to draw. */
  setScene(scene) {
    this.scene = scene;
    this.drawer?.keepOnly([...scene.drafts, ...scene.parts]);
    this.redraw();
  }

  /** Show a picture that the server drew, in a browser without WebGL. */
  async setPicture(jpeg) {
    const picture = await createImageBitmap(new Blob([jpeg], { type: "image/jpeg" }));
    Object.assign(this.canvas, { width: picture.width, height: picture.height });
    this.canvas.getContext("2d").drawImage(picture, 0, 0);
    picture.close();
    this.frames++;
  }

  /** Ask for a quick frame now, and for a fine one when nothing has changed for a moment. */
  redraw() {
    clearTimeout(this.restTimer);
    this.restTimer = setTimeout(() => this.request("fine"), REST_MS);
    this.request("quick");
  }

  request(quality) {
    this.wanted = quality;
    this.animation ??= requestAnimationFrame(() => this.onAnimationFrame());
  }

  onAnimationFrame() {
    this.animation = null;
    if (!this.drawer || !this.scene || !this.marks) return;
    if (this.drawer.isBusy) return this.request(this.wanted);
    this.judgeLastFrame();
    if (!this.wanted) return;
    this.lastFrame = { quality: this.wanted, started: performance.now() };
    this.drawer.draw(this.frame(this.wanted === "fine"));
    this.frames++;
    this.request(null); // to see when this frame is done
  }

  /** A slow frame turns the drafts on. Only a fine frame, which has four times the pixels, can turn them off. */
  judgeLastFrame() {
    if (!this.lastFrame) return;
    const milliseconds = performance.now() - this.lastFrame.started;
    if (this.lastFrame.quality === "fine") this.isSlow = milliseconds > 2 * SLOW_FRAME_MS;
    else if (!this.isSlow) this.isSlow = milliseconds > SLOW_FRAME_MS;
    else if (milliseconds > SLOW_FRAME_MS) this.coarseness = Math.min(this.coarseness + 1, DRAFT_SCALES.length - 1);
    else if (milliseconds < QUICK_FRAME_MS) this.coarseness = Math.max(this.coarseness - 1, 0);
    this.lastFrame = null;
  }

  frame(isFine) {
    const { scene } = this;
    const isDraft = !isFine && this.isSlow;
    const quickScale = isDraft ? DRAFT_SCALES[this.coarseness] : devicePixelRatio;
    return {
      parts: isDraft ? scene.drafts : scene.parts,
      isDraft,
      bounds: scene.bounds,
      cut: this.marks.cut,
      lens: this.lens,
      ground: colorOf(this.page.theme.ground),
      scale: isFine ? Math.max(2, devicePixelRatio) : quickScale,
    };
  }

  /** Return the name of what lies under a pixel, in a saved page. */
  nameAt(at) {
    if (!this.drawer || !this.scene) return "";
    const number = this.drawer.pick(this.frame(true), at);
    this.drawer.draw(this.frame(true));
    return this.scene.names[number] ?? "";
  }

  /** Draw the marks with the next frame, once, however many messages change them until then. */
  redrawMarks() {
    this.marksAnimation ??= requestAnimationFrame(() => this.drawMarks());
  }

  drawMarks() {
    cancelAnimationFrame(this.marksAnimation);
    this.marksAnimation = null;
    if (!this.marks) return;
    const { marks, page, outline } = this;
    const painter = new MarkPainter(this.pen, this.lens, page.theme, this.isMain);
    if (marks.specimen) painter.specimen(marks.specimen);
    if (outline && (page.isLive || !outline.holds_all)) painter.svoi(outline, page.isLive);
    if (this.isMain) painter.makeRoomFor(page.wordBoxes());
    else painter.text([27, 14], this.name, page.theme.muted, "11px");
    if (marks.spot) painter.spot(marks.spot);
    painter.ruler(marks.ruler, marks.ruler_text);
    painter.scaleBar();
    painter.compass(marks.compass);
  }
}

// Draws one view's parts with WebGL 2. Nothing here asks the server for anything.

const PROGRAM_OF_KIND = { cable: CAPSULE_PROGRAM, balls: CAPSULE_PROGRAM, surface: SURFACE_PROGRAM, slice: SLICE_PROGRAM };

const FULL_SIDE = 600; // pixels

function compile(gl, source) {
  const program = gl.createProgram();
  for (const [type, text] of [[gl.VERTEX_SHADER, source.vertex], [gl.FRAGMENT_SHADER, source.fragment]]) {
    const shader = gl.createShader(type);
    gl.shaderSource(shader, text);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
  }
  gl.linkProgram(program);
  if (!gl.getProgramParameter(program, gl.LINK_STATUS) && !gl.isContextLost()) {
    const logs = gl.getAttachedShaders(program).map((shader) => gl.getShaderInfoLog(shader));
    throw new Error(gl.getProgramInfoLog(program) + logs.join(""));
  }
  return program;
}

/** Return the radius up to which a draft draws capsules as lines or points. It follows the zoom in steps. */
function widestSketched(part, lens) {
  const pixels = part.kind === "cable" ? 3 : 8;
  return pixels * 2 ** Math.round(Math.log2(lens.pixel));
}

/** One part, held by the graphics card. */
class LoadedPart {
  constructor(gl, program, part) {
    this.gl = gl;
    this.program = program;
    this.part = part;
    this.buffers = new Map();
    this.selections = new Map();
    this.vertexArray = gl.createVertexArray();
    gl.bindVertexArray(this.vertexArray);
    if (part.kind === "surface") this.loadSurface(part);
    else if (part.kind === "slice") this.loadSlice(part);
    else this.loadCapsules(part);
    this.paint(part.colors);
  }

  loadCapsules(part) {
    const capsules = capsulesOf(part);
    this.groups = capsules.groups;
    this.setAttribute("start", capsules.starts, 4, this.gl.FLOAT);
    this.setAttribute("end", capsules.ends, 4, this.gl.FLOAT);
    this.radii = capsules.radii;
  }

  loadSurface(part) {
    this.groups = part.groups;
    this.points = unpackPoints(part);
    this.setAttribute("point", this.points, 3, this.gl.FLOAT);
    this.setAttribute("normal", Float32Array.from(part.normals), 3, this.gl.FLOAT);
  }

  loadSlice(part) {
    this.groups = part.groups;
    this.texture = this.gl.createTexture();
    this.setAttribute("point", unpackPoints(part), 3, this.gl.FLOAT);
  }

  /** Give each chain, ball or group of the part its word from a table of colours, or of the numbers of names. */
  paint(table) {
    const { gl, part } = this;
    const bytes = new Uint8Array(lookUp(table, this.groups).buffer);
    this.painted = table;
    if (!this.texture) return this.setAttribute("color", bytes, 4, gl.UNSIGNED_BYTE);
    gl.bindTexture(gl.TEXTURE_2D, this.texture);
    gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA, part.width, part.height, 0, gl.RGBA, gl.UNSIGNED_BYTE, bytes);
    gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, gl.NEAREST);
    gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MAG_FILTER, gl.NEAREST);
    gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_WRAP_S, gl.CLAMP_TO_EDGE);
    gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_WRAP_T, gl.CLAMP_TO_EDGE);
  }

  fill(name, target, values) {
    if (!this.buffers.has(name)) this.buffers.set(name, this.gl.createBuffer());
    this.gl.bindBuffer(target, this.buffers.get(name));
    this.gl.bufferData(target, values, this.gl.STATIC_DRAW);
  }

  setAttribute(name, values, size, type) {
    const { gl } = this;
    const location = gl.getAttribLocation(this.program, name);
    this.fill(name, gl.ARRAY_BUFFER, values);
    gl.enableVertexAttribArray(location);
    gl.vertexAttribPointer(location, size, type, type === gl.UNSIGNED_BYTE, 0, 0);
  }

  /** Draw the corners that `select` gives. They are kept under their name until `version` changes. */
  drawCorners(mode, name, version, select) {
    const { gl } = this;
    if (this.selections.get(name)?.version !== version) {
      const corners = select();
      this.fill(name, gl.ELEMENT_ARRAY_BUFFER, corners);
      this.selections.set(name, { version, count: corners.length });
    }
    const { count } = this.selections.get(name);
    gl.bindBuffer(gl.ELEMENT_ARRAY_BUFFER, this.buffers.get(name));
    if (count) gl.drawElements(mode, count, gl.UNSIGNED_INT, 0);
  }

  /** Draw it in the colours of a table. Of capsules, those up to the radius `sketched` are left to `sketch`. */
  draw(table, frame, sketched) {
    const { gl, part } = this;
    const { toward } = frame.lens;
    const isOpen = frame.cut !== null || part.showsBack;
    gl.bindVertexArray(this.vertexArray);
    if (table !== this.painted) this.paint(table);
    if (this.radii) {
      const select = () => cornersOf(this.radii, AS_RECTANGLE, (radius) => radius > sketched);
      this.drawCorners(gl.TRIANGLES, sketched < 0 ? "all" : "thick", sketched, select);
    } else if (this.texture) {
      gl.bindTexture(gl.TEXTURE_2D, this.texture);
      this.drawCorners(gl.TRIANGLES, "all", 0, () => Uint32Array.from(AS_RECTANGLE));
    } else if (part.rim > 0) {
      this.drawCorners(gl.TRIANGLES, "all", `${toward} ${isOpen}`, () => backToFront(part, this.points, toward, isOpen));
    } else {
      this.drawCorners(gl.TRIANGLES, "all", 0, () => Uint32Array.from(part.triangles));
    }
  }

  sketch(sketched) {
    const [mode, pattern] = this.part.kind === "cable" ? [this.gl.LINES, AS_LINE] : [this.gl.POINTS, AS_POINT];
    this.drawCorners(mode, "thin", sketched, () => cornersOf(this.radii, pattern, (radius) => radius <= sketched));
  }

  free() {
    for (const buffer of this.buffers.values()) this.gl.deleteBuffer(buffer);
    this.gl.deleteVertexArray(this.vertexArray);
    if (this.texture) this.gl.deleteTexture(this.texture);
  }
}

class WebGLDrawer {
  /** Return a drawer for a canvas, or null in a browser without WebGL 2. */
  static open(canvas, redraw) {
    const gl = canvas.getContext("webgl2", { antialias: false, alpha: false });
    return gl && new WebGLDrawer(canvas, gl, redraw);
  }

  constructor(canvas, gl, redraw) {
    this.canvas = canvas;
    this.gl = gl;
    this.forget();
    canvas.addEventListener("webglcontextlost", (event) => event.preventDefault()); // so that it is restored
    canvas.addEventListener("webglcontextrestored", () => {
      this.forget();
      redraw();
    });
  }

  /** Whether the browser says that it draws without a graphics card. */
  get isSoftware() {
    const names = this.gl.getExtension("WEBGL_debug_renderer_info");
    const renderer = this.gl.getParameter(names?.UNMASKED_RENDERER_WEBGL ?? this.gl.RENDERER);
    return /swiftshader|llvmpipe|software|basic render/i.test(renderer);
  }

  forget() {
    this.programs = new Map();
    this.loaded = new Map(); // by a part's key, which changes whenever its content does
    this.fence = null;
  }

  /** Free every part but these. */
  keepOnly(parts) {
    const keys = new Set(parts.map((part) => part.key));
    for (const [key, loaded] of this.loaded) {
      if (keys.has(key)) continue;
      loaded.free();
      this.loaded.delete(key);
    }
  }

  /** Whether the last frame is still being drawn. To wait for it keeps a slow card from falling behind the pointer. */
  get isBusy() {
    const { gl } = this;
    return this.fence !== null && gl.getSyncParameter(this.fence, gl.SYNC_STATUS) === gl.UNSIGNALED;
  }

  /** Draw a frame: `parts` with the `bounds` of their scene, through a `lens`, with `scale` pixels for each of its own. */
  draw(frame) {
    const { gl, canvas } = this;
    const width = Math.round(frame.lens.width * frame.scale);
    const height = Math.round(frame.lens.height * frame.scale);
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    gl.viewport(0, 0, width, height);
    gl.clearColor(...frame.ground, 1);
    this.drawParts(frame, false);
    gl.deleteSync(this.fence);
    this.fence = gl.fenceSync(gl.SYNC_GPU_COMMANDS_COMPLETE, 0);
    gl.flush();
  }

  drawParts(frame, picking) {
    const { gl } = this;
    gl.depthMask(true);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    gl.enable(gl.DEPTH_TEST);
    gl.blendFunc(gl.SRC_ALPHA, gl.ONE_MINUS_SRC_ALPHA);
    for (const part of frame.parts) {
      const table = picking ? part.names : part.colors;
      if (!table) continue;
      const isGlass = part.rim > 0;
      const program = this.use(PROGRAM_OF_KIND[part.kind]);
      if (!this.loaded.has(part.key)) this.loaded.set(part.key, new LoadedPart(gl, program, part));
      this.setUniforms(program, part, frame, picking);
      if (isGlass && !picking) gl.enable(gl.BLEND);
      else gl.disable(gl.BLEND);
      gl.depthMask(!isGlass && part.kind !== "slice"); // Glass and slices come first, and hide nothing.
      const loaded = this.loaded.get(part.key);
      const sketched = frame.isDraft && loaded.radii ? widestSketched(part, frame.lens) : -1;
      loaded.draw(table, frame, sketched);
      if (sketched < 0) continue;
      this.setUniforms(this.use(SKETCH_PROGRAM), part, frame, false);
      loaded.sketch(sketched);
    }
  }

  use(source) {
    if (!this.programs.has(source)) this.programs.set(source, compile(this.gl, source));
    this.gl.useProgram(this.programs.get(source));
    return this.programs.get(source);
  }

  setUniforms(program, part, { lens, bounds, cut, ground, scale }, picking) {
    const { gl } = this;
    const { pixel, camera } = lens;
    const named = (name) => gl.getUniformLocation(program, name);
    const origin = subtract(part.origin, camera.focus);
    const originHigh = origin.map(Math.fround);
    const middle = dot(subtract(bounds.center, camera.focus), lens.toward);
    const thinning = clamp(Math.min(lens.width, lens.height) / FULL_SIDE, 0.55, 1); // or a small view is clogged
    const cutAt = cut ? dot(subtract(cut.point, camera.focus), cut.axis) : 0;
    const cutRange = cut ? keptRange(cut, lens).map((end) => (end + cutAt) / pixel) : [-1, 1];
    gl.uniformMatrix3fv(named("basis"), true, lens.basis.flat());
    gl.uniform3fv(named("originHigh"), originHigh);
    gl.uniform3fv(named("originLow"), subtract(origin, originHigh));
    gl.uniform1f(named("pixel"), pixel);
    gl.uniform1f(named("scale"), scale);
    gl.uniform2f(named("halfSize"), lens.width / 2, lens.height / 2);
    gl.uniform2f(named("depthSpan"), middle / pixel, (1.1 * bounds.radius) / pixel + 8);
    gl.uniform3fv(named("cutAxis"), cut ? lens.turn(cut.axis) : [0, 0, 0]);
    gl.uniform2fv(named("cutRange"), cutRange);
    gl.uniform3fv(named("ground"), ground);
    gl.uniform1f(named("fog"), part.fog ?? 0);
    gl.uniform1f(named("rim"), part.rim ?? 0);
    gl.uniform1f(named("leastRadius"), (part.leastRadius ?? 0) * thinning + (picking ? 1.5 : 0));
    gl.uniform1i(named("glows"), part.glows ?? false);
    gl.uniform1i(named("isRound"), part.kind === "balls");
    gl.uniform1i(named("picking"), picking);
  }

  /** Return the number of the name of what lies under a pixel, or 0 for nothing. The caller must draw again. */
  pick(frame, [x, y]) {
    const { gl, canvas } = this;
    const bytes = new Uint8Array(4);
    const column = Math.floor((x / frame.lens.width) * canvas.width);
    const row = Math.floor((1 - y / frame.lens.height) * canvas.height);
    gl.enable(gl.SCISSOR_TEST);
    gl.scissor(column, row, 1, 1);
    gl.clearColor(0, 0, 0, 1);
    this.drawParts(frame, true);
    gl.readPixels(column, row, 1, 1, gl.RGBA, gl.UNSIGNED_BYTE, bytes);
    gl.disable(gl.SCISSOR_TEST);
    return bytes[0] + 256 * bytes[1] + 65536 * bytes[2];
  }
}

// The parallel projection of state/camera.py. Positions are micrometres, in JavaScript's 64-bit numbers.

const add = (a, b) => a.map((value, axis) => value + b[axis]);
const subtract = (a, b) => a.map((value, axis) => value - b[axis]);
const times = (vector, factor) => vector.map((value) => value * factor);
const dot = (a, b) => a.reduce((sum, value, axis) => sum + value * b[axis], 0);
const norm = (vector) => Math.hypot(...vector);
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

/** Return the sum of three vectors, each multiplied by its weight. */
function combine(weights, vectors) {
  return vectors.map((vector, row) => times(vector, weights[row])).reduce(add);
}

/** A camera together with a picture's size. The rows of `axes` are the view's right, front and up. */
class Lens {
  constructor(camera, axes, width, height) {
    const azimuth = (camera.azimuth * Math.PI) / 180;
    const elevation = (camera.elevation * Math.PI) / 180;
    const sin = Math.sin(azimuth);
    const cos = Math.cos(azimuth);
    const right = [cos, sin, 0];
    const down = [sin * Math.sin(elevation), -cos * Math.sin(elevation), -Math.cos(elevation)];
    const toward = [sin * Math.cos(elevation), -cos * Math.cos(elevation), Math.sin(elevation)];
    this.basis = [right, down, toward].map((direction) => combine(direction, axes));
    this.toward = this.basis[2];
    this.camera = { ...camera };
    this.axes = axes;
    this.width = width;
    this.height = height;
    this.pixel = (2 * camera.half) / Math.min(width, height);
  }

  /** Return how far a vector runs to the right, downwards and towards the viewer. */
  turn(vector) {
    return this.basis.map((row) => dot(row, vector));
  }

  /** Return a point's pixels from the left and from the top. */
  project(point) {
    const [right, down] = this.turn(subtract(point, this.camera.focus));
    return [this.width / 2 + right / this.pixel, this.height / 2 + down / this.pixel];
  }

  /** Return the vector that spans this many pixels to the right and downwards. */
  step([right, down]) {
    return combine([right * this.pixel, down * this.pixel, 0], this.basis);
  }

  /** Return the point under a pixel, at the depth of the focus. */
  at([x, y]) {
    return add(this.camera.focus, this.step([x - this.width / 2, y - this.height / 2]));
  }
}

/** Return the least and the most distance from a cutting plane, along its axis, at which things are kept. */
function keptRange(cut, lens) {
  const FAR = 1e30;
  if (cut.slab) return [-cut.slab * lens.camera.half, cut.slab * lens.camera.half];
  return dot(cut.axis, lens.toward) < 0 ? [0, FAR] : [-FAR, 0];
}

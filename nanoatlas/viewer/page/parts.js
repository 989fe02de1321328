// From the compact parts that packing.py sends to the arrays that WebGL draws.

const CORNERS = 4; // of the rectangle that draws a capsule
const AS_RECTANGLE = [0, 1, 2, 2, 1, 3];
const AS_LINE = [0, 2];
const AS_POINT = [0];
const DEPTH_BINS = 4096;

/** Return a part's points as micrometres from its origin, three numbers to a point. */
function unpackPoints(part) {
  const points = new Float32Array(part.points.length);
  for (let index = 0; index < points.length; index++) points[index] = part.points[index] * part.step;
  return points;
}

/** Return one RGBA word for each index, from a table of them. */
function lookUp(table, indices) {
  const words = new Uint32Array(indices.length);
  for (let row = 0; row < indices.length; row++) words[row] = table[indices[row]];
  return words;
}

/**
 * Return the capsules of cable or of balls: their radii, their corners' attributes, and each corner's chain or ball.
 * Cable comes as chains of points, with a capsule between each point and the next.
 */
function capsulesOf(part) {
  const points = unpackPoints(part);
  const isCable = part.kind === "cable";
  const chains = part.colors.length;
  const count = isCable ? part.radii.length - chains : chains;
  const starts = new Float32Array(4 * CORNERS * count);
  const ends = new Float32Array(4 * CORNERS * count);
  const groups = new Uint32Array(CORNERS * count);
  const radii = new Float32Array(count);
  let corner = 0;

  function write(target, point) {
    target[4 * corner] = points[3 * point];
    target[4 * corner + 1] = points[3 * point + 1];
    target[4 * corner + 2] = points[3 * point + 2];
    target[4 * corner + 3] = part.radii[point] * part.radiusStep;
  }

  function addCapsule(from, to, group) {
    radii[corner / CORNERS] = Math.max(part.radii[from], part.radii[to]) * part.radiusStep;
    for (const stop = corner + CORNERS; corner < stop; corner++) {
      write(starts, from);
      write(ends, to);
      groups[corner] = group;
    }
  }

  let first = 0;
  for (let chain = 0; chain < chains; chain++) {
    const length = isCable ? part.lengths[chain] : 1;
    if (!isCable) addCapsule(first, first, chain);
    for (let point = first + 1; point < first + length; point++) addCapsule(point - 1, point, chain);
    first += length;
  }
  return { starts, ends, groups, radii };
}

/** Return the corners to draw, in a pattern, of each capsule whose radius passes a test. */
function cornersOf(radii, pattern, isWanted) {
  const corners = new Uint32Array(pattern.length * radii.length);
  let count = 0;
  for (let capsule = 0; capsule < radii.length; capsule++) {
    if (!isWanted(radii[capsule])) continue;
    for (let place = 0; place < pattern.length; place++) corners[count++] = CORNERS * capsule + pattern[place];
  }
  return corners.subarray(0, count);
}

/** Return how far each vector runs along a direction. */
function along(vectors, [x, y, z]) {
  const lengths = new Float32Array(vectors.length / 3);
  for (let row = 0; row < lengths.length; row++) {
    lengths[row] = x * vectors[3 * row] + y * vectors[3 * row + 1] + z * vectors[3 * row + 2];
  }
  return lengths;
}

/**
 * Return the visible triangles of glass from back to front, the order in which they blend truly.
 * Those that face away are left out, unless a cut has opened the surface. It is a counting sort by depth.
 */
function backToFront(part, points, toward, isOpen) {
  const { triangles, groups, colors } = part;
  const nearness = along(points, toward);
  const facing = along(part.normals, toward);
  const binsPerMicrometre = (DEPTH_BINS - 1) / (2 * part.reach);
  const bins = new Int16Array(triangles.length / 3).fill(-1);
  const binStarts = new Uint32Array(DEPTH_BINS + 1);
  for (let row = 0; row < bins.length; row++) {
    const a = triangles[3 * row];
    const b = triangles[3 * row + 1];
    const c = triangles[3 * row + 2];
    const isHidden = colors[groups[a]] >>> 24 === 0;
    if (isHidden || (!isOpen && facing[a] + facing[b] + facing[c] <= 0)) continue;
    bins[row] = ((nearness[a] + nearness[b] + nearness[c]) / 3 + part.reach) * binsPerMicrometre;
    binStarts[bins[row] + 1]++;
  }
  for (let bin = 0; bin < DEPTH_BINS; bin++) binStarts[bin + 1] += binStarts[bin];
  const sorted = new Uint32Array(3 * binStarts[DEPTH_BINS]);
  for (let row = 0; row < bins.length; row++) {
    if (bins[row] < 0) continue;
    const place = binStarts[bins[row]]++;
    for (let corner = 0; corner < 3; corner++) sorted[3 * place + corner] = triangles[3 * row + corner];
  }
  return sorted;
}

// What is drawn over a view: the sVOI and its handles, tags, the ruler, the scale bar and the axes.
// scene/marks.py says where they are, and render/overlays.py draws the same marks on saved pictures.

const LEAST_OUTLINE = 15; // pixels of radius, however small the sVOI
const RING_POINTS = 120;
const FONT = 'system-ui, "Segoe UI", "DejaVu Sans", sans-serif';

function boxEdges({ center, spans }) {
  const corners = [0, 1, 2, 3, 4, 5, 6, 7].map((bits) => {
    const signs = [1, 2, 4].map((bit) => (bits & bit ? 1 : -1));
    return add(center, combine(signs, spans));
  });
  return corners.flatMap((corner, bits) =>
    [1, 2, 4].filter((bit) => !(bits & bit)).map((bit) => [corner, corners[bits | bit]]),
  );
}

/** Return an outline as lines of pixels: a box's edges, or the rim of a ball that a transform may have stretched. */
function outlineOnScreen(outline, lens) {
  if (!outline.is_ball) return boxEdges(outline).map((edge) => edge.map((point) => lens.project(point)));
  const [right, down] = lens.basis.map((row) => outline.spans.map((span) => dot(row, span) / lens.pixel));
  const width = norm(right);
  const shear = dot(right, down) / width;
  const height = Math.sqrt(Math.max(dot(down, down) - shear * shear, 0));
  const middle = lens.project(outline.center);
  const ring = Array.from({ length: RING_POINTS + 1 }, (_, index) => {
    const angle = (2 * Math.PI * index) / RING_POINTS;
    return add(middle, [width * Math.cos(angle), shear * Math.cos(angle) + height * Math.sin(angle)]);
  });
  return [ring];
}

/** Return where the sVOI is gripped to move it and to resize it, and whether it is so small that a ring shows it. */
function handlesOf(outline, lens) {
  const LOWER_RIGHT = [0.78, 0.625];
  const middle = lens.project(outline.center);
  const points = outlineOnScreen(outline, lens).flat();
  const rim = points.reduce((best, point) => (dot(point, LOWER_RIGHT) > dot(best, LOWER_RIGHT) ? point : best));
  const isSmall = norm(subtract(rim, middle)) < LEAST_OUTLINE;
  return { middle, rim: isSmall ? add(middle, times(LOWER_RIGHT, LEAST_OUTLINE)) : rim, isSmall };
}

/** Return the longest of 1, 2 or 5 times a power of ten that is at most this long. */
function barLength(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return [5, 2, 1].map((step) => step * power).find((length) => length <= most * (1 + 1e-9));
}

function lengthText(micrometres) {
  const [size, unit] = micrometres >= 1000 ? [1000, "mm"] : micrometres >= 1 ? [1, "\u00b5m"] : [0.001, "nm"];
  return `${Number((micrometres / size).toPrecision(3))} ${unit}`;
}

/** Draws one frame's marks on a view's flat canvas. */
class MarkPainter {
  constructor(pen, lens, theme, isMain) {
    const { canvas } = pen;
    const width = Math.round(lens.width * devicePixelRatio);
    const height = Math.round(lens.height * devicePixelRatio);
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    this.pen = pen;
    this.pen.reset();
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(this, { lens, theme, isMain });
  }

  lines(lines, color, width, opacity = 1) {
    const { pen } = this;
    pen.beginPath();
    for (const [first, ...rest] of lines) {
      pen.moveTo(...first);
      for (const point of rest) pen.lineTo(...point);
    }
    Object.assign(pen, { strokeStyle: color, lineWidth: width, globalAlpha: opacity });
    pen.stroke();
    pen.globalAlpha = 1;
  }

  disc([x, y], radius, fill, rim) {
    const { pen } = this;
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: fill, strokeStyle: rim, lineWidth: 1.5 });
    if (fill) pen.fill();
    if (rim) pen.stroke();
  }

  box([left, top, width, height], fill, rim) {
    const { pen } = this;
    pen.beginPath();
    pen.roundRect(left, top, width, height, 5);
    Object.assign(pen, { fillStyle: fill, strokeStyle: rim, lineWidth: 1 });
    pen.fill();
    pen.stroke();
  }

  text([x, y], text, color, font) {
    Object.assign(this.pen, { font: `${font} ${FONT}`, fillStyle: color, textAlign: "center", textBaseline: "middle" });
    this.pen.fillText(text, x, y);
  }

  /** Draw a name in a box, beside a point, and inside the picture. */
  tag([x, y], text) {
    const { pen, theme, lens } = this;
    if (x < 0 || y < 0 || x > lens.width || y > lens.height) return;
    pen.font = `13px ${FONT}`;
    const width = pen.measureText(text).width + 12;
    const left = Math.max(Math.min(x + 14, lens.width - width), 0);
    this.box([left, y - 25, width, 22], theme.card, theme.rule);
    this.text([left + width / 2, y - 14], text, theme.ink, "13px");
  }

  svoi(outline, withHandles) {
    const { theme } = this;
    const { middle, rim, isSmall } = handlesOf(outline, this.lens);
    if (isSmall) {
      this.disc(middle, LEAST_OUTLINE + 1.2, null, theme.ground);
      this.disc(middle, LEAST_OUTLINE, null, theme.accent);
      const [x, y] = add(middle, [0, -LEAST_OUTLINE - 10]);
      this.box([x - 21, y - 8, 42, 16], theme.ground, theme.ground);
      this.text([x, y], "sVOI", theme.accent, "bold 12px");
    } else {
      this.lines(outlineOnScreen(outline, this.lens), theme.accent, 1.2, outline.holds_all ? 0.3 : 0.7);
    }
    if (withHandles) this.disc(rim, 4.5, theme.ground, theme.accent);
    if (withHandles && !isSmall) {
      this.disc(middle, 7, theme.ground, theme.accent);
      this.disc(middle, 2.5, theme.accent);
    }
  }

  specimen(outline) {
    const edges = outlineOnScreen(outline, this.lens);
    const rightmost = edges.flat().reduce((best, point) => (point[0] > best[0] ? point : best));
    this.lines(edges, this.theme.ink, 0.8, 0.6);
    if (this.isMain) this.tag(add(rightmost, [8, 14]), "specimen");
  }

  /** Erase the outlines wherever words, the scale bar or the axes stand. */
  makeRoomFor(rectangles) {
    const { width, height } = this.lens;
    const corners = [new DOMRect(0, height - 130, 115, 130), new DOMRect(width - 210, height - 75, 210, 75)];
    for (const box of [...rectangles, ...corners]) this.pen.clearRect(box.x, box.y, box.width, box.height);
  }

  spot({ point, text }) {
    const at = this.lens.project(point);
    this.disc(at, 9, null, this.theme.ink);
    if (this.isMain) this.tag(at, text);
  }

  ruler(points, text) {
    const ends = points.map((point) => this.lens.project(point));
    for (const end of ends) this.disc(end, 3.5, this.theme.ink, this.theme.ground);
    if (ends.length < 2 || !this.isMain) return;
    this.lines([ends], this.theme.ink, 1.6);
    this.tag(times(add(...ends), 0.5), text);
  }

  scaleBar() {
    const { lens, theme, isMain } = this;
    const length = barLength(lens.pixel * (isMain ? 170 : 70));
    const right = lens.width - (isMain ? 28 : 10);
    const left = right - length / lens.pixel;
    const y = lens.height - (isMain ? 42 : 10);
    this.lines([[[left, y], [right, y]]], theme.ink, isMain ? 4 : 2);
    this.text([(left + right) / 2, y - (isMain ? 16 : 11)], lengthText(length), theme.ink, isMain ? "15px" : "11px");
  }

  /** Draw an arm for each axis. One that has a letter for each end points to whichever end is nearer. */
  compass(arms) {
    const { lens, theme, isMain } = this;
    const reach = isMain ? 32 : 14;
    const middle = isMain ? [62, lens.height - 78] : [28, lens.height - 30];
    for (const { direction, letters } of arms) {
      const [right, down, nearer] = lens.turn(direction);
      const isFlipped = letters.length === 2 && nearer < -1e-6;
      const step = times([right, down], isFlipped ? -1 : 1);
      if (norm(step) <= 0.15) continue;
      const beyond = reach + (isMain ? 11 : 7) / norm(step);
      this.lines([[middle, add(middle, times(step, reach))]], theme.muted, isMain ? 1.5 : 1);
      this.text(add(middle, times(step, beyond)), letters[isFlipped ? 1 : 0], theme.ink, isMain ? "bold 13px" : "10px");
    }
    this.disc(middle, 2, theme.muted);
  }
}

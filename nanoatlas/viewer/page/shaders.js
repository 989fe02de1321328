// The WebGL programs. They work in pixels from the middle of the picture: right, down, and towards the viewer.
// The lights and the fog are those of render/renderer.py, so that the page looks like a saved picture.

const SHARED_GLSL = `#version 300 es
precision highp float;
uniform mat3 basis;
uniform vec3 originHigh, originLow; // A part's origin from the focus, in two terms so that no digit is lost.
uniform float pixel;                // Micrometres in a pixel.
uniform vec2 halfSize;
uniform vec2 depthSpan;             // The scene's middle and radius along the line of sight.
uniform vec3 cutAxis;
uniform vec2 cutRange;
uniform vec3 ground;
uniform float fog;
uniform bool picking;               // Colours are then the numbers of names, and must arrive unchanged.

float depthOf(float nearness) {
  return clamp(0.5 - 0.5 * (nearness - depthSpan.x) / depthSpan.y, 0.0, 0.99999);
}
`;

const VERTEX_GLSL = `${SHARED_GLSL}
vec3 project(vec3 offset) {
  return basis * ((offset + originHigh) + originLow) / pixel;
}

vec4 onScreen(vec3 at) {
  return vec4(at.x / halfSize.x, -at.y / halfSize.y, 2.0 * depthOf(at.z) - 1.0, 1.0);
}
`;

const FRAGMENT_GLSL = `${SHARED_GLSL}
uniform bool glows;
out vec4 result;

bool isCutAway(vec3 at) {
  float along = dot(at, cutAxis);
  return along < cutRange.x || along > cutRange.y;
}

vec3 shade(vec3 color, vec3 normal, float nearness) {
  const vec3 KEY_LIGHT = normalize(vec3(-0.45, -0.6, 1.0));
  const vec3 FILL_LIGHT = normalize(vec3(0.8, 0.3, 0.5));
  float lit = 0.9 * max(dot(normal, KEY_LIGHT), 0.0) + 0.28 * max(dot(normal, FILL_LIGHT), 0.0);
  float mirrored = max(reflect(-KEY_LIGHT, normal).z, 0.0);
  for (int squaring = 0; squaring < 5; squaring++) mirrored *= mirrored; // Software WebGL is slow at pow().
  float brightness = glows ? 0.72 + 0.4 * lit : 0.34 + 0.75 * lit;
  return mix(color * (brightness + 0.2 * mirrored), ground, fog * smoothstep(0.42, 0.95, depthOf(nearness)));
}
`;

const CAPSULE_GLSL = `${VERTEX_GLSL}
uniform float leastRadius;
layout(location = 0) in vec4 start; // A position and a radius.
layout(location = 1) in vec4 end;
layout(location = 2) in vec4 color;
`;

// A tapered tube with round ends, drawn as one rectangle whose pixels work out the surface. A ball has no length.
const CAPSULE_PROGRAM = {
  vertex: `${CAPSULE_GLSL}
out vec4 tint, ends, place;
out vec3 course;

void main() {
  vec3 from = project(start.xyz);
  vec3 to = project(end.xyz);
  vec2 radii = max(vec2(start.w, end.w) / pixel, leastRadius);
  float widest = max(radii.x, radii.y);
  float span = distance(from.xy, to.xy);
  vec2 direction = span > 1e-3 ? (to.xy - from.xy) / span : vec2(1.0, 0.0);
  float along = (gl_VertexID & 2) == 0 ? -widest : span + widest;
  float across = (gl_VertexID & 1) == 0 ? -widest : widest;
  vec2 corner = from.xy + along * direction + across * vec2(-direction.y, direction.x);
  tint = color;
  ends = vec4(radii, from.z, to.z);
  place = vec4(along, across, corner);
  course = vec3(direction, max(span, 1e-3));
  gl_Position = onScreen(vec3(corner, from.z));
}`,
  fragment: `${FRAGMENT_GLSL}
in vec4 tint, ends, place;
in vec3 course;

void main() {
  // A capsule is the balls along its axis. Find the one that comes nearest to the viewer at this pixel.
  float span = course.z;
  float rise = ends.w - ends.z;
  float radius = mix(ends.x, ends.y, clamp(place.x / span, 0.0, 1.0));
  float chord = sqrt(max(radius * radius - place.y * place.y, 0.0));
  float share = clamp((place.x + chord * rise / length(vec2(span, rise))) / span, 0.0, 1.0);
  vec2 away = vec2(place.x - share * span, place.y);
  float heightSquared = radius * radius - dot(away, away);
  if (heightSquared < 0.0) discard;
  float height = sqrt(heightSquared);
  float axisNearness = mix(ends.z, ends.w, share);
  vec2 sideways = away.x * course.xy + away.y * vec2(-course.y, course.x);
  if (isCutAway(vec3(place.zw - sideways, axisNearness))) discard;
  vec3 normal = vec3(sideways, height) / radius;
  gl_FragDepth = depthOf(axisNearness + height);
  result = picking ? tint : vec4(shade(tint.rgb, normal, axisNearness), 1.0);
}`,
};

// Thin capsules as plain lines and points, which a browser without a graphics card draws several times as quickly.
const SKETCH_PROGRAM = {
  vertex: `${CAPSULE_GLSL}
uniform float scale; // The canvas's pixels in one of the picture's.
out vec4 tintAndCut;

void main() {
  vec3 at = project((gl_VertexID & 2) == 0 ? start.xyz : end.xyz);
  float fading = fog * smoothstep(0.42, 0.95, depthOf(at.z));
  float width = 2.0 * scale * max(start.w / pixel, leastRadius);
  float faintness = 1.0 - min(width, 1.0); // for what is thinner than a line
  tintAndCut = vec4(mix(mix(color.rgb, ground, 0.1 + 0.6 * faintness), ground, fading), dot(at, cutAxis));
  gl_PointSize = max(width, 1.0);
  gl_Position = onScreen(at);
}`,
  fragment: `${FRAGMENT_GLSL}
uniform bool isRound;
in vec4 tintAndCut;

void main() {
  vec2 fromMiddle = isRound ? 2.0 * gl_PointCoord - 1.0 : vec2(0.0);
  if (dot(fromMiddle, fromMiddle) > 1.1 || tintAndCut.w < cutRange.x || tintAndCut.w > cutRange.y) discard;
  result = vec4(tintAndCut.rgb, 1.0);
}`,
};

// Triangles. Glass is denser where it is seen side on.
const SURFACE_PROGRAM = {
  vertex: `${VERTEX_GLSL}
in vec3 point, normal;
in vec4 color;
out vec4 tint;
out vec3 at, facing;

void main() {
  at = project(point);
  facing = basis * normal;
  tint = color;
  gl_Position = onScreen(at);
}`,
  fragment: `${FRAGMENT_GLSL}
uniform float rim;
in vec4 tint;
in vec3 at, facing;

void main() {
  if (isCutAway(at)) discard;
  vec3 normal = normalize(facing.z < 0.0 ? -facing : facing);
  float edge = (1.0 - normal.z) * (1.0 - normal.z);
  result = picking ? tint : vec4(shade(tint.rgb, normal, at.z), min(tint.a + rim * edge, 1.0));
}`,
};

// A flat picture: a slice of an image, or of an atlas.
const SLICE_PROGRAM = {
  vertex: `${VERTEX_GLSL}
in vec3 point;
out vec2 spot;

void main() {
  spot = vec2(gl_VertexID & 1, gl_VertexID >> 1);
  gl_Position = onScreen(project(point));
}`,
  fragment: `${FRAGMENT_GLSL}
uniform sampler2D pixels;
in vec2 spot;

void main() {
  result = texture(pixels, spot);
  if (result.a == 0.0) discard;
}`,
};

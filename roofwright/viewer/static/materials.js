// How buildings are shaded. Normals come from the screen, so vertices are shared and a part stays small.

export const BACKGROUND = 0xe3e6e1;
export const FLAT_ROOF = "#9fa2a8";
export const WALL = "#faf4e6";
// How one building is drawn: not at all, faded, in its colour alone, or with walls and flat roofs told apart.
export const LOOKS = { hidden: 0, faded: 1, plain: 2, surfaces: 3 };
const PLACED = (place) =>
  `look < 0.5 ? vec4(2.0, 2.0, 2.0, 1.0) : projectionMatrix * modelViewMatrix * vec4(${place}, 1.0)`;
const SUN = "normalize(vec3(-0.62, -0.28, 0.73))";

export const uniforms = {
  fade: { value: 0 }, // 1 while a building is selected
  pixelsAMetre: { value: 1 }, // at a distance of one metre
  background: { value: new THREE.Color(BACKGROUND) },
  flatRoof: { value: new THREE.Color(FLAT_ROOF) },
  wall: { value: new THREE.Color(WALL) },
};

const faces = (own) => new THREE.ShaderMaterial({
  uniforms: { ...uniforms, ...own },
  extensions: { derivatives: true },
  polygonOffset: true,
  polygonOffsetFactor: 1,
  polygonOffsetUnits: 1,
  vertexShader: `
    attribute vec3 tint;
    attribute float ground, look;
    varying vec3 place, colour;
    varying float height, bySurface, faded;
    void main() {
      place = position - cameraPosition;
      colour = tint;
      height = position.z - ground;
      bySurface = step(2.5, look);
      faded = step(look, 1.5);
      gl_Position = ${PLACED("position")};
    }`,
  fragmentShader: `
    uniform float fade;
    uniform vec3 background, flatRoof, wall;
    varying vec3 place, colour;
    varying float height, bySurface, faded;
    void main() {
      vec3 normal = normalize(cross(dFdx(place), dFdy(place))), base = colour;
      if (abs(normal.z) < 0.05) {
        base = mix(colour, wall, mix(0.3, 1.0, bySurface)) * (0.86 + 0.14 * smoothstep(0.0, 7.0, height));
      } else if (normal.z > 0.985 && height > 0.01) { // under 10°, and no outline on the ground
        base = mix(colour, flatRoof, bySurface);
      }
      vec3 lit = base * (0.75 + 0.03 * normal.z + 0.32 * max(dot(normal, ${SUN}), -0.2));
      vec3 pale = mix(vec3(dot(lit, vec3(0.333))), background, 0.55);
      gl_FragColor = vec4(mix(mix(lit, pale, 0.8 * fade), mix(pale, background, 0.5), faded), 1.0);
    }`,
});

// They thin out with distance, where they would only blacken the roofs.
const edges = (own) => new THREE.ShaderMaterial({
  uniforms: { ...uniforms, ...own },
  transparent: true,
  depthWrite: false,
  vertexShader: `
    uniform float pixelsAMetre, fade;
    attribute float look;
    varying float strength;
    void main() {
      gl_Position = ${PLACED("position")};
      strength = 0.5 * smoothstep(0.0, 7.0, pixelsAMetre / abs(gl_Position.w));
      strength *= 1.0 - 0.65 * max(fade, step(look, 1.5));
    }`,
  fragmentShader: `
    varying float strength;
    void main() { gl_FragColor = vec4(0.17, 0.14, 0.14, strength); }`,
});

export const common = { faces: faces({}), edges: edges({}) };
export const selected = { faces: faces({ fade: { value: 0 } }), edges: edges({ fade: { value: 0 } }) };

// Each building pressed flat on its own ground, along the sun's rays.
export const shadows = new THREE.ShaderMaterial({
  uniforms,
  depthTest: false,
  depthWrite: false,
  vertexShader: `
    attribute float ground, look;
    void main() {
      vec3 sun = ${SUN};
      gl_Position = ${PLACED("position - sun * (position.z - ground) * step(1.5, look) / sun.z")};
    }`,
  fragmentShader: `
    uniform vec3 background;
    uniform float fade;
    void main() { gl_FragColor = vec4(background * mix(vec3(0.83, 0.84, 0.87), vec3(0.94), fade), 1.0); }`,
});

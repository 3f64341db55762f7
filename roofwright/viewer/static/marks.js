// Lines and dots that keep their size on the screen. Colours are three numbers from 0 to 1 for each position.

import { uniforms } from "./materials.js";

// Points scatter about the roof that was fitted to them. This far behind it, they are still drawn in front.
const TOLERANCE_M = 0.2;

const lineMaterial = (options) =>
  new THREE.LineMaterial({ vertexColors: true, transparent: true, depthWrite: false, ...options });
// A line as wide as this would sink into the faces that it borders, but for the offset.
const SEEN = lineMaterial({ linewidth: 2.5, polygonOffset: true, polygonOffsetFactor: -2, polygonOffsetUnits: -4000 });
const HIDDEN = lineMaterial({ linewidth: 1.5, depthTest: false, opacity: 0.3 });
const IN_FRONT = lineMaterial({ linewidth: 2.5, depthTest: false });

export const rgb = (style) => new THREE.Color(style).toArray();

/** They show faintly through what hides them, unless they are to lie in front of it. */
export function lines(ends, colours, inFront = false) {
  const geometry = new THREE.LineSegmentsGeometry().setPositions(ends).setColors(colours);
  return (inFront ? [IN_FRONT] : [HIDDEN, SEEN]).map((material, order) => {
    const drawn = Object.assign(new THREE.LineSegments2(geometry, material), { renderOrder: 2 + order });
    drawn.onBeforeRender = (renderer) => renderer.getSize(material.resolution);
    return drawn;
  });
}

/** Dots are `widthM` wide, within limits in pixels. A ring has a `hole`, as a share of its width. */
export function dots(positions, colours, material, widthM) {
  const geometry = new THREE.BufferGeometry();
  geometry.setAttribute("position", new THREE.Float32BufferAttribute(positions, 3));
  geometry.setAttribute("tint", new THREE.Float32BufferAttribute(colours, 3));
  const drawn = Object.assign(new THREE.Points(geometry, material), { renderOrder: 1 });
  drawn.onBeforeRender = (renderer) => {
    material.uniforms.pixelRatio.value = renderer.getPixelRatio();
    material.uniforms.widthM.value = widthM;
  };
  return drawn;
}

export function dotMaterial({ pixels: [least, most], opacity = 1, hole = 0, ...options }) {
  return new THREE.ShaderMaterial({
    uniforms: { widthM: { value: 1 }, pixelRatio: { value: 1 }, pixelsAMetre: uniforms.pixelsAMetre },
    transparent: true,
    depthWrite: false,
    ...options,
    vertexShader: `
      uniform float widthM, pixelRatio, pixelsAMetre;
      attribute vec3 tint;
      varying vec3 colour;
      void main() {
        vec3 seen = (modelViewMatrix * vec4(position, 1.0)).xyz;
        colour = tint;
        gl_Position = projectionMatrix * vec4(seen - normalize(seen) * ${TOLERANCE_M}, 1.0);
        gl_PointSize = pixelRatio * clamp(widthM * pixelsAMetre / length(seen), float(${least}), float(${most}));
      }`,
    fragmentShader: `
      varying vec3 colour;
      void main() {
        float radius = 2.0 * length(gl_PointCoord - 0.5);
        if (radius > 1.1 || radius < float(${hole})) discard;
        gl_FragColor = vec4(colour, float(${opacity}));
      }`,
  });
}

export function empty(group) {
  group.traverse((each) => each.geometry?.dispose());
  group.clear();
}

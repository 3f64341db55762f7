// The selected building's points, wireframe and outline, laid over its solid.

import { uniforms } from "./materials.js";

export const POINT_COLOURS = { outside: "#14213d", inside: "#12b5d6" };
const OUTLINE = [35, 39, 46];
// Points scatter about the roof that was fitted to them. This far behind it, they still count as on it.
const TOLERANCE_M = 0.2;
// A dot is this share of the points' spacing wide, so that a dense scan does not blacken its roof.
const DOT_SHARE = 0.3;

export class Overlay extends THREE.Group {
  points = new THREE.Group();
  wireframe = new THREE.Group();
  #outline = new THREE.Group();
  // A line as wide as this would sink into the faces that it borders, but for the offset.
  #seen = lineMaterial({ linewidth: 2.5, polygonOffset: true, polygonOffsetFactor: -2, polygonOffsetUnits: -4000 });
  #hidden = lineMaterial({ linewidth: 1.5, depthTest: false, opacity: 0.25 });
  #outside = pointMaterial(POINT_COLOURS.outside, 0.9, THREE.LessEqualDepth);
  #inside = pointMaterial(POINT_COLOURS.inside, 0.7, THREE.GreaterDepth);

  constructor(edgeKinds) {
    super();
    this.edgeColours = edgeKinds.map(([, colour]) => colour);
    this.add(this.points, this.wireframe, this.#outline);
  }

  show(building) {
    for (const group of this.children) {
      for (const child of group.children) child.geometry.dispose();
      group.clear();
    }
    if (building?.outline) this.#addLines(this.#outline, building.outline, () => OUTLINE, [this.#seen]);
    if (building?.edges.length) {
      const colourOf = (edge) => this.edgeColours[building.edge_kinds[edge]];
      this.#addLines(this.wireframe, building.edges, colourOf, [this.#hidden, this.#seen]);
    }
    if (building?.points?.length) {
      const geometry = new THREE.BufferGeometry();
      geometry.setAttribute("position", new THREE.Float32BufferAttribute(building.points, 3));
      const density = Number(new Map(building.attributes).get("point_density"));
      for (const material of [this.#inside, this.#outside]) {
        material.uniforms.dotMetres.value = DOT_SHARE / Math.sqrt(Math.max(density, 0.1));
        const points = Object.assign(new THREE.Points(geometry, material), { renderOrder: 1 });
        points.onBeforeRender = (renderer) => (material.uniforms.pixelRatio.value = renderer.getPixelRatio());
        this.points.add(points);
      }
    }
  }

  #addLines(group, ends, colourOf, materials) {
    const colours = ends.map((_, index) => colourOf(Math.floor(index / 6))[index % 3] / 255);
    const geometry = new THREE.LineSegmentsGeometry().setPositions(ends).setColors(colours);
    for (const [order, material] of materials.entries()) {
      const lines = Object.assign(new THREE.LineSegments2(geometry, material), { renderOrder: 2 + order });
      lines.onBeforeRender = (renderer) => renderer.getSize(material.resolution);
      group.add(lines);
    }
  }
}

function lineMaterial(options) {
  return new THREE.LineMaterial({ vertexColors: true, transparent: true, depthWrite: false, ...options });
}

function pointMaterial(colour, opacity, depthFunc) {
  return new THREE.ShaderMaterial({
    uniforms: {
      colour: { value: new THREE.Color(colour) },
      dotMetres: { value: 1 },
      pixelRatio: { value: 1 },
      pixelsAMetre: uniforms.pixelsAMetre,
    },
    transparent: true,
    depthWrite: false,
    depthFunc,
    vertexShader: `
      uniform float dotMetres, pixelRatio, pixelsAMetre;
      void main() {
        vec3 seen = (modelViewMatrix * vec4(position, 1.0)).xyz;
        gl_Position = projectionMatrix * vec4(seen - normalize(seen) * ${TOLERANCE_M}, 1.0);
        gl_PointSize = pixelRatio * clamp(dotMetres * pixelsAMetre / length(seen), 2.0, 6.0);
      }`,
    fragmentShader: `
      uniform vec3 colour;
      void main() {
        if (length(gl_PointCoord - 0.5) > 0.55) discard;
        gl_FragColor = vec4(colour, ${opacity});
      }`,
  });
}

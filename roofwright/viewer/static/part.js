// The buildings of one tile, drawn as one mesh.

import * as materials from "./materials.js";

// Below these many pixels a metre, edges are too faint and shadows too small to be worth drawing.
const [EDGE_PIXELS, SHADOW_PIXELS] = [1.4, 0.7];

export class Part extends THREE.Group {
  constructor({ columns, starts, vertices, triangles, edges }, looks = materials.common) {
    super();
    Object.assign(this, { columns, starts, ids: columns.building_id });
    const count = vertices.length / 3;
    const ground = new Float32Array(count);
    this.ids.forEach((_, building) => {
      let lowest = Infinity;
      for (let v = starts[building]; v < starts[building + 1]; v++) lowest = Math.min(lowest, vertices[3 * v + 2]);
      ground.fill(lowest, starts[building], starts[building + 1]);
    });
    this.attributes = {
      position: new THREE.BufferAttribute(vertices, 3),
      ground: new THREE.BufferAttribute(ground, 1),
      tint: new THREE.BufferAttribute(new Float32Array(3 * count), 3),
      look: new THREE.BufferAttribute(new Float32Array(count), 1),
    };
    this.faces = new THREE.Mesh(this.#geometry(triangles), looks.faces);
    this.edges = new THREE.LineSegments(this.#geometry(edges), looks.edges);
    this.shadows = new THREE.Mesh(this.faces.geometry, materials.shadows);
    this.shadows.renderOrder = -1;
    this.add(this.shadows, this.faces, this.edges);
    this.faces.geometry.computeBoundingBox();
    this.box = this.faces.geometry.boundingBox;
  }

  /** `styleOf(columns, building)` gives a THREE.Color and one of LOOKS. */
  paint(styleOf) {
    const { tint, look } = this.attributes;
    this.ids.forEach((_, building) => {
      const [colour, kind] = styleOf(this.columns, building);
      for (let v = this.starts[building]; v < this.starts[building + 1]; v++) colour.toArray(tint.array, 3 * v);
      look.array.fill(kind, this.starts[building], this.starts[building + 1]);
    });
    tint.needsUpdate = look.needsUpdate = true;
  }

  idAt(vertex) {
    return this.ids[this.starts.findIndex((start) => start > vertex) - 1];
  }

  seenFrom(eye) {
    const pixelsAMetre = materials.uniforms.pixelsAMetre.value / this.box.distanceToPoint(eye);
    this.edges.visible = pixelsAMetre > EDGE_PIXELS;
    this.shadows.visible = pixelsAMetre > SHADOW_PIXELS;
  }

  dispose() {
    this.parent.remove(this);
    this.faces.geometry.dispose();
    this.edges.geometry.dispose();
  }

  #geometry(indices) {
    const geometry = new THREE.BufferGeometry().setIndex(new THREE.BufferAttribute(indices, 1));
    for (const [name, attribute] of Object.entries(this.attributes)) geometry.setAttribute(name, attribute);
    return geometry;
  }
}

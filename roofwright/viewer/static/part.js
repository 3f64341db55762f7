// The buildings of one tile, drawn as one mesh.

import * as materials from "./materials.js";

// Below these many pixels a metre, edges are too faint and shadows too small to be worth drawing.
const [EDGE_PIXELS, SHADOW_PIXELS] = [1.4, 0.7];

export class Part extends THREE.Group {
  constructor({ columns, starts, vertices, triangles, edges }) {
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
    };
    [this.faces, this.edges] = this.#drawn(triangles, edges, materials.common);
    this.shadows = new THREE.Mesh(this.faces.geometry, materials.shadows);
    this.shadows.renderOrder = -1;
    this.add(this.shadows, this.faces, this.edges);
    this.faces.geometry.computeBoundingBox();
    this.box = this.faces.geometry.boundingBox;
  }

  /** `colourOf(columns, building)` gives a THREE.Color. */
  paint(colourOf) {
    const { tint } = this.attributes;
    this.ids.forEach((_, building) => {
      const colour = colourOf(this.columns, building);
      for (let v = this.starts[building]; v < this.starts[building + 1]; v++) colour.toArray(tint.array, 3 * v);
    });
    tint.needsUpdate = true;
  }

  /** The faces and edges of one building alone, or nothing if it is not in this part. */
  alone(id) {
    const building = this.ids.indexOf(id);
    if (building < 0) return [];
    const [first, end] = this.starts.slice(building);
    const own = ({ geometry }) => geometry.index.array.filter((vertex) => vertex >= first && vertex < end);
    return this.#drawn(own(this.faces), own(this.edges), materials.selected);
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

  #drawn(triangles, edges, looks) {
    return [
      new THREE.Mesh(this.#geometry(triangles), looks.faces),
      new THREE.LineSegments(this.#geometry(edges), looks.edges),
    ];
  }

  #geometry(indices) {
    const geometry = new THREE.BufferGeometry().setIndex(new THREE.BufferAttribute(indices, 1));
    for (const [name, attribute] of Object.entries(this.attributes)) geometry.setAttribute(name, attribute);
    return geometry;
  }
}

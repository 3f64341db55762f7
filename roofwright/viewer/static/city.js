// The city's parts: which are loaded, in what order, and what a ray hits.

import * as materials from "./materials.js";
import { Part } from "./part.js";
import { getPart } from "./server.js";

// A larger city shows the parts nearest to the middle of the view, and trades them as it moves.
const MOST_BUILDINGS = 60000;
const REQUESTS = 3;
// Without a graphics card a frame takes longer than a part, so parts appear in groups: each time that there
// are three times as many, or after a wait that grows with the frame. Those outside the view need no frame.
const REDRAW_MS = 3000;
const REDRAW_MS_A_BUILDING = 0.5;
const TELL_MS = 250; // between two reports of the progress
const TILE_LINES = new THREE.LineBasicMaterial({ color: 0xc9cdc7, depthTest: false, depthWrite: false });

export class City extends EventTarget {
  #asked = new Set();
  #failed = new Set();
  #wanted = [];
  #redrawn = { at: 0, count: 0 };
  #hasUndrawn = false;
  #telling = 0;
  #selectedId = null;
  #colouring = null;
  #mask = null;
  parts = new Map();

  /** Sends "change" when parts come or go, and "problem" with an Error as `detail`. */
  constructor(stage, { parts, tiles }) {
    super();
    this.stage = stage;
    this.tileCount = tiles.length;
    this.listed = parts.map(({ box, count }, number) => ({ number, count, box: boxOf(box ?? []) }));
    stage.scene.add(tileLines(tiles.map(boxOf)));
    stage.scene.onBeforeRender = () => {
      const { camera, canvas } = stage;
      materials.uniforms.pixelsAMetre.value = (canvas.clientHeight * camera.projectionMatrix.elements[5]) / 2;
      for (const part of this.parts.values()) part.seenFrom(camera.position);
    };
  }

  get isLoading() {
    return this.#asked.size > 0;
  }

  /** How many buildings are loaded, are to be, and are in the city. */
  get counts() {
    const loaded = this.listed.filter(({ number }) => this.parts.has(number));
    return [loaded, this.#wanted, this.listed].map((parts) => parts.reduce((sum, { count }) => sum + count, 0));
  }

  /** Of all buildings. */
  get box() {
    const boxes = this.listed.map(({ number, box }) => this.parts.get(number)?.box ?? box);
    return boxes.reduce((all, box) => all.union(box), new THREE.Box3());
  }

  /** The same, without the parts that lie farther than `reach` metres from the most central one. */
  centre(reach) {
    const middle = this.box.getCenter(new THREE.Vector3());
    const placed = this.#nearest(middle).filter(({ box }) => !box.isEmpty());
    if (!placed.length) return new THREE.Box3();
    const central = placed[0].box.getCenter(middle);
    const near = placed.filter(({ box }) => box.distanceToPoint(central) < reach);
    return near.reduce((all, { box }) => all.union(box), new THREE.Box3());
  }

  load() {
    let room = MOST_BUILDINGS;
    this.#wanted = this.#nearest(this.stage.controls.target).filter(({ count }) => (room -= count) >= 0);
    const wanted = new Set(this.#wanted.map(({ number }) => number));
    for (const [number, part] of this.parts) {
      if (wanted.has(number)) continue;
      part.dispose();
      this.parts.delete(number);
    }
    const missing = [...wanted].filter((n) => !this.parts.has(n) && !this.#asked.has(n) && !this.#failed.has(n));
    for (const number of missing.slice(0, REQUESTS - this.#asked.size)) this.#fetch(number);
    if (this.isLoading) this.#telling ||= setTimeout(() => this.#tell(), TELL_MS);
    else this.#tell();
  }

  /** Buildings that are 0 in the mask are faded. */
  paint(colouring, mask) {
    [this.#colouring, this.#mask] = [colouring, mask];
    for (const part of this.parts.values()) part.paint(this.#styleOf);
    this.stage.redraw();
  }

  /** The selected building is left out, since the overlay draws it. */
  select(id) {
    const ids = [this.#selectedId, id];
    this.#selectedId = id;
    materials.uniforms.fade.value = id === null ? 0 : 1;
    for (const part of this.parts.values()) if (ids.some((each) => part.ids.includes(each))) part.paint(this.#styleOf);
    this.stage.redraw();
  }

  /** The first building that a ray hits, as its `id`, the `point` and the `distance`. */
  hitBy(caster) {
    const hits = caster.intersectObjects([...this.parts.values()].map((part) => part.faces));
    const named = hits.map((hit) => ({ ...hit, id: hit.object.parent.idAt(hit.face.a) }));
    return named.find(({ id }) => id !== this.#selectedId);
  }

  /** The ground level of the part that is nearest to a point. */
  groundAt(point) {
    const [nearest] = this.#nearest(point);
    return nearest && !nearest.box.isEmpty() ? nearest.box.min.z : 0;
  }

  #tell() {
    clearTimeout(this.#telling);
    this.#telling = 0;
    this.dispatchEvent(new Event("change"));
  }

  #styleOf = (columns, building) => {
    const [colour, look] = this.#colouring.styleOf(columns, building);
    if (columns.building_id[building] === this.#selectedId) return [colour, materials.LOOKS.hidden];
    return [colour, this.#mask?.[columns.position[building]] === 0 ? materials.LOOKS.faded : look];
  };

  #nearest(point) {
    const distance = ({ box }) => (box.isEmpty() ? Number.MAX_VALUE : box.distanceToPoint(point));
    return this.listed.map((part) => [distance(part), part]).sort(([a], [b]) => a - b).map(([, part]) => part);
  }

  async #fetch(number) {
    this.#asked.add(number);
    try {
      const part = new Part(await getPart(number));
      part.paint(this.#styleOf);
      this.parts.set(number, part);
      this.stage.scene.add(part);
      this.#hasUndrawn ||= this.stage.sees(part.box);
    } catch (error) {
      this.#failed.add(number);
      this.dispatchEvent(new CustomEvent("problem", { detail: error }));
    }
    this.#asked.delete(number);
    this.load();
    const { at, count } = this.#redrawn;
    const waitMs = Math.max(REDRAW_MS, REDRAW_MS_A_BUILDING * this.counts[0]);
    const isDue = this.parts.size >= 3 * count || performance.now() - at > waitMs;
    if (!this.isLoading || (this.#hasUndrawn && isDue)) {
      this.#hasUndrawn = false;
      this.#redrawn = { at: performance.now(), count: this.parts.size };
      this.stage.redraw();
    }
  }
}

const boxOf = (corners) => new THREE.Box3().setFromArray(corners);

function tileLines(boxes) {
  const ends = boxes.flatMap(({ min, max }) => {
    const corners = [[min.x, min.y], [max.x, min.y], [max.x, max.y], [min.x, max.y]];
    return corners.flatMap((corner, index) => [...corner, min.z, ...corners[(index + 1) % 4], min.z]);
  });
  const geometry = new THREE.BufferGeometry().setAttribute("position", new THREE.Float32BufferAttribute(ends, 3));
  return Object.assign(new THREE.LineSegments(geometry, TILE_LINES), { renderOrder: -2 });
}

// Joins the city, the stage and the panels.

import { City } from "./city.js";
import { Colouring } from "./colouring.js";
import { showBuilding, showLayers } from "./details.js";
import { copy, element } from "./dom.js";
import { idInLink, readLink, writeLink } from "./link.js";
import { List } from "./list.js";
import { BACKGROUND } from "./materials.js";
import { Measure } from "./measure.js";
import { Overlay } from "./overlay.js";
import * as panels from "./panels.js";
import * as server from "./server.js";
import { Stage } from "./stage.js";

// The first view of a larger city reaches about this far from its middle, so that houses can be told apart.
const FIRST_REACH_M = 450;
const MARGIN_M = 4;
const LISTS = {
  flagged: { flag: "any" },
  worst: { order: "fit" },
  changed: { change: "any", order: "change" },
};

class Page {
  #selected = null;
  #mask = null;
  #lod = null; // as the user chose it, for every building that has it
  #toggled = new Set();
  // Answers can overtake each other, and only that to the last question counts.
  #lastSelection = 0;
  #waiting = 0;
  #isRestored = false;

  constructor(description) {
    this.description = description;
    this.stage = new Stage(element("view"), BACKGROUND, panels.freeArea);
    this.city = new City(this.stage, description);
    this.overlay = new Overlay(description);
    this.measure = new Measure(this.stage, this.city, this.overlay, description.origin[2]);
    this.list = new List();
    this.stage.front.add(this.overlay.root, this.measure);
    this.#listen();
    this.#listenToKeys();
    this.#busy(this.#restore(readLink(description.origin)));
  }

  async #restore({ id, view, toggled, colour, lod, filters }) {
    const { stage, city, list } = this;
    const usual = this.description.compared ? "change" : "";
    const asked = Object.hasOwn(this.description.scales, colour) ? colour : usual;
    element("colouring").value = colour === "surface" ? "" : asked;
    this.#lod = lod;
    for (const name of toggled) if (Object.hasOwn(this.overlay.layers, name)) this.#toggle(name);
    this.#colour();
    if (view) stage.view = view;
    else stage.show(city.centre(FIRST_REACH_M), false);
    city.load();
    stage.addEventListener("moved", () => city.load());
    try {
      await list.loadChoices();
      // Until now, what was typed or pressed would have been lost.
      for (const control of document.querySelectorAll(":disabled")) control.disabled = false;
      await Promise.all([list.filter(filters), id !== null && this.#select(id, !view, false)]);
      await list.follow();
    } finally {
      this.#isRestored = true;
    }
  }

  #listen() {
    const { stage, city, list, measure } = this;
    let clicked = Promise.resolve();
    stage.addEventListener("click", ({ detail }) => {
      if (measure.isActive) measure.pick(detail);
      else clicked = this.#select(this.#idHitBy(detail));
    });
    stage.addEventListener("drawn", () => this.#drawn());
    stage.addEventListener("moved", () => this.#link());
    city.addEventListener("problem", ({ detail }) => panels.showProblem(detail));
    city.addEventListener("change", () => {
      panels.showProgress(city);
      panels.showLegend(this.colouring.legend(city.parts.values()));
    });
    list.addEventListener("choose", ({ detail }) => this.#select(detail, true));
    list.addEventListener("filter", ({ detail }) => {
      this.#mask = detail;
      this.#colour();
    });
    for (const [id, filters] of Object.entries(LISTS)) {
      element(id).onclick = () => this.#busy(list.filter(filters).then(() => list.chooseFirst()));
    }
    element("view").ondblclick = () => measure.isActive || clicked.then(() => this.#zoom(true));
    element("colouring").onchange = () => this.#colour();
    const clicks = {
      zoom: () => this.#zoom(true),
      home: () => this.#select(null).then(() => stage.show(city.box, true)),
      compass: () => stage.faceNorth(),
      measure: () => measure.toggle(),
      menu: () => panels.openMenu(element("menu").getAttribute("aria-expanded") !== "true"),
      "close-details": () => this.#select(null),
      "show-keys": () => element("keys").showModal(),
      "copy-id": () => this.#selected && copy(this.#selected.id, element("copy-id")),
      "copy-link": () => copy(this.#link(), element("copy-link")),
    };
    for (const [id, act] of Object.entries(clicks)) element(id).onclick = act;
    addEventListener("hashchange", () => this.#select(idInLink(), true));
  }

  #listenToKeys() {
    const keys = {
      n: () => this.list.step(1),
      p: () => this.list.step(-1),
      z: () => this.#zoom(true),
      l: () => this.#nextLevel(),
      c: () => element("copy-id").click(),
      m: () => this.measure.toggle(),
      v: () => element("view").focus({ focusVisible: true }),
      "?": () => element("keys").showModal(),
      "/": () => {
        panels.openMenu(true);
        element("search").focus();
        element("search").select();
      },
      escape: () => (this.measure.isActive ? this.measure.toggle() : this.#select(null)),
    };
    addEventListener("keydown", (event) => {
      const act = keys[event.key?.toLowerCase()];
      const isTyping = event.target.matches("select, [type=search], [type=number]");
      if (!act || event.ctrlKey || event.metaKey || event.altKey || element("keys").open) return;
      if (isTyping && event.key !== "Escape") return;
      if (!isTyping) event.preventDefault();
      act();
    });
  }

  #drawn() {
    const { stage, city } = this;
    element("needle").style.transform = `rotate(${stage.controls.getAzimuthalAngle()}rad)`;
    const { x, y } = stage.middle;
    Object.assign(element("crosshair").style, { left: `${x}px`, top: `${y}px` });
    // For whoever waits on the page, such as a test or a benchmark.
    document.body.dataset.drawnTiles = city.parts.size;
    document.body.setAttribute("aria-busy", city.isLoading || !stage.isStill || this.#waiting > 0);
  }

  async #busy(work) {
    this.#waiting++;
    document.body.setAttribute("aria-busy", true);
    try {
      return await work;
    } finally {
      this.#waiting--;
      this.stage.redraw();
    }
  }

  #colour() {
    this.colouring = new Colouring(element("colouring").value, this.description);
    this.city.paint(this.colouring, this.#mask);
    this.overlay.paint(this.colouring);
    panels.showLegend(this.colouring.legend(this.city.parts.values()));
    this.#link();
  }

  /** Brings the address up to date, and returns it. */
  #link() {
    const { compared, origin } = this.description;
    const shown = {
      id: this.#selected?.id ?? null,
      view: this.stage.view,
      toggled: [...this.#toggled],
      colour: element("colouring").value || (compared && "surface"),
      lod: this.#lod,
      filters: this.list.filters,
    };
    if (this.#isRestored) writeLink(shown, origin);
    return location.href;
  }

  #idHitBy(caster) {
    const { faces } = this.overlay;
    return faces && caster.intersectObject(faces).length ? this.#selected.id : (this.city.hitBy(caster)?.id ?? null);
  }

  async #select(id, zoom = false, fly = true) {
    const turn = ++this.#lastSelection;
    const building = id === null ? null : await this.#busy(server.getBuilding(id, this.#lod));
    if (turn !== this.#lastSelection) return;
    if (id !== this.#selected?.id) element("about").scrollTop = 0;
    if (!building && element("details").contains(document.activeElement)) element("view").focus();
    this.#selected = building;
    panels.showProblem(null);
    if (building) panels.openMenu(false);
    showBuilding(building, (lod) => this.#chooseLevel(lod));
    this.list.mark(id);
    this.#busy(this.list.follow());
    this.overlay.show(building);
    this.city.select(id);
    this.#showLayers();
    if (zoom) this.#zoom(fly);
    if (building && !this.overlay.layers.around.legend) this.#busy(this.#surround(id, turn));
  }

  async #surround(id, turn) {
    const surroundings = await server.getSurroundings(id);
    if (turn !== this.#lastSelection) return;
    this.overlay.showSurroundings(surroundings);
    this.#showLayers();
  }

  #showLayers() {
    showLayers(this.overlay.layers, this.#selected?.points !== null, (name) => {
      this.#toggle(name);
      this.#showLayers();
    });
    this.overlay.paint(this.colouring);
    this.stage.redraw();
    this.#link();
  }

  #toggle(name) {
    if (!this.#toggled.delete(name)) this.#toggled.add(name);
    this.overlay.toggle(name, !this.overlay.layers[name].isShown);
  }

  #chooseLevel(lod) {
    this.#lod = lod;
    this.#select(this.#selected.id);
  }

  #nextLevel() {
    const { lods = [], lod } = this.#selected ?? {};
    if (lods.length) this.#chooseLevel(lods[(lods.indexOf(lod) + 1) % lods.length]);
  }

  #zoom(fly) {
    if (!this.#selected?.box) return;
    const { box, points } = this.#selected;
    this.stage.show(new THREE.Box3().setFromArray(box.concat(points ?? [])).expandByScalar(MARGIN_M), fly);
  }
}

addEventListener("unhandledrejection", ({ reason }) => panels.showProblem(reason));
server.getCity().then((description) => {
  panels.showCity(description);
  return new Page(description);
});

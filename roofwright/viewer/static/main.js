// Joins the city, the stage and the panels.

import { City } from "./city.js";
import { Colouring } from "./colouring.js";
import { BACKGROUND, uniforms } from "./materials.js";
import { Overlay } from "./overlay.js";
import * as panels from "./panels.js";
import * as server from "./server.js";
import { Stage } from "./stage.js";

// The first view of a larger city reaches about this far from its middle, so that houses can be told apart.
const FIRST_REACH_M = 450;
const MARGIN_M = 4;
const TYPING_MS = 150;
const { element } = panels;

class Page {
  #selected = null;
  // Answers can overtake each other, and only that to the last question counts.
  #lastSelection = 0;
  #lastList = 0;

  constructor(description) {
    this.description = description;
    this.stage = new Stage(element("view"), BACKGROUND);
    this.city = new City(this.stage, description);
    this.overlay = new Overlay(description.edge_kinds);
    this.stage.front.add(this.overlay);
    this.#listen();
    this.#colour();
    this.#show(this.city.centre(FIRST_REACH_M), false);
    this.city.load();
    this.stage.addEventListener("moved", () => this.city.load());
    this.#followAddress(false);
  }

  #listen() {
    const { stage, city } = this;
    let clicked = Promise.resolve();
    stage.addEventListener("click", ({ detail }) => (clicked = this.#select(city.idHitBy(detail))));
    stage.addEventListener("drawn", () => this.#drawn());
    city.addEventListener("problem", ({ detail }) => panels.showProblem(detail));
    city.addEventListener("change", () => {
      panels.showProgress(city);
      panels.showLegend(this.colouring.legend(city.parts.values()));
    });
    element("view").ondblclick = () => clicked.then(() => this.#zoom(true));
    element("zoom").onclick = () => this.#zoom(true);
    element("colouring").onchange = () => this.#colour();
    element("home").onclick = () => this.#select(null).then(() => this.#show(city.box));
    element("compass").onclick = () => stage.faceNorth();
    element("worst").onclick = () => this.#list(server.getWorst(), () => "Worst fits (RMSE)", true);
    element("flagged").onclick = () =>
      this.#list(server.getFlagged(), (rows) => (rows.length ? "Flagged, the largest first" : "None is flagged"), true);
    element("close-results").onclick = () => panels.showList(null, []);
    element("close-details").onclick = () => this.#select(null);
    for (const layer of ["points", "wireframe"]) {
      element(`show-${layer}`).onchange = ({ target }) => {
        this.overlay[layer].visible = target.checked;
        stage.redraw();
      };
    }
    element("search").oninput = () => this.#search(false);
    element("search").onkeydown = ({ key }) => key === "Enter" && this.#search(true);
    addEventListener("keydown", ({ key }) => key === "Escape" && this.#select(null));
    addEventListener("hashchange", () => this.#followAddress(true));
    // Until now, what was typed or pressed would have been lost.
    for (const control of element("controls").querySelectorAll(":disabled")) control.disabled = false;
  }

  #drawn() {
    const { stage, city } = this;
    element("needle").style.transform = `rotate(${stage.controls.getAzimuthalAngle()}rad)`;
    // For whoever waits on the page, such as a test or a benchmark.
    document.body.dataset.drawnTiles = city.parts.size;
    document.body.setAttribute("aria-busy", city.isLoading || !stage.isStill);
  }

  #colour() {
    this.colouring = new Colouring(element("colouring").value, this.description);
    uniforms.bySurface.value = this.colouring.scale ? 0 : 1;
    this.city.paint(this.colouring.colourOf);
    panels.showLegend(this.colouring.legend(this.city.parts.values()));
  }

  #search(choose) {
    const text = element("search").value.trim();
    const title = (rows) => (rows.length ? "Ids that match" : "No id holds that text");
    clearTimeout(this.typing);
    if (text) this.typing = setTimeout(() => this.#list(server.search(text), title, choose), choose ? 0 : TYPING_MS);
    else this.#list([], () => null, false);
  }

  async #list(asked, title, chooseFirst) {
    const turn = ++this.#lastList;
    const rows = await asked;
    if (turn !== this.#lastList) return;
    panels.showList(title(rows), rows, (id) => this.#select(id).then(() => this.#zoom(true)));
    const first = element("found").querySelector("button");
    if (chooseFirst && first) {
      first.focus();
      first.click();
    }
  }

  async #select(id) {
    const turn = ++this.#lastSelection;
    const building = id === null ? null : await server.getBuilding(id);
    if (turn !== this.#lastSelection) return;
    this.#selected = building;
    history.replaceState(null, "", building ? `#${encodeURIComponent(id)}` : location.pathname);
    panels.showProblem(null);
    panels.showBuilding(building, this.description.edge_kinds);
    this.overlay.show(building);
    this.city.select(id);
  }

  async #followAddress(fly) {
    if (!location.hash) return;
    await this.#select(decodeURIComponent(location.hash.slice(1)));
    this.#zoom(fly);
  }

  #zoom(fly) {
    if (!this.#selected?.box) return;
    const { box, points } = this.#selected;
    this.#show(new THREE.Box3().setFromArray([...box, ...(points ?? [])]).expandByScalar(MARGIN_M), fly);
  }

  /** Between the panels, unless the window is so narrow that they lie above and below. */
  #show(box, fly = true) {
    if (box.isEmpty()) return;
    const left = element("controls").getBoundingClientRect().right;
    const right = element("details").hidden ? innerWidth : element("details").getBoundingClientRect().left;
    this.stage.show(box, left < innerWidth / 2 ? [left, right] : [0, innerWidth], fly);
  }
}

addEventListener("unhandledrejection", ({ reason }) => panels.showProblem(reason));
server.getCity().then((description) => {
  panels.showCity(description);
  return new Page(description);
});

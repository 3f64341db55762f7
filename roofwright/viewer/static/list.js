// The filters, the search, and the list of buildings that they give.

import { counted, element, make, number, quiet, signed } from "./dom.js";
import * as server from "./server.js";

const TYPING_MS = 150;

export class List extends EventTarget {
  #form = element("filters");
  // The rows that are loaded, the place of the first of them in the whole list, and that of the page before it.
  #rows = [];
  #offset = 0;
  #previous = 0;
  #count = 0;
  #asked = {};
  #selectedId = null;
  #typing = 0;
  // Answers can overtake each other, and only that to the last question counts.
  #turn = 0;
  #growing = null;
  #following = null;

  /** Sends "choose" with an id as `detail`, and "filter" with the mask of the buildings that match, or with null. */
  constructor() {
    super();
    this.#form.oninput = () => this.#later(() => this.filter(this.filters));
    this.#form.onsubmit = (event) => event.preventDefault();
    element("search").oninput = () => this.#later(() => this.#load());
    element("search").onkeydown = ({ key }) => {
      if (key === "Enter") this.#load().then(() => this.chooseFirst());
    };
    element("close-results").onclick = () => this.filter({});
    element("previous").onclick = () => this.step(-1);
    element("next").onclick = () => this.step(1);
    element("found").onscroll = ({ target }) => {
      if (target.scrollTop + 2 * target.clientHeight > target.scrollHeight) this.#grow();
      if (target.scrollTop < target.clientHeight) this.#growBack();
    };
    element("found").onkeydown = (event) => {
      const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
      if (!step) return;
      event.preventDefault();
      this.step(step);
    };
  }

  /** Those that are set, and the order. */
  get filters() {
    return Object.fromEntries([...new FormData(this.#form)].filter(([, value]) => value));
  }

  async loadChoices() {
    for (const [name, values] of Object.entries(await server.getChoices())) {
      element(name).append(...values.map(({ value, count }) => new Option(`${value} (${number(count)})`, value)));
    }
  }

  async filter(filters) {
    for (const field of this.#form.elements) {
      if (field.value !== (filters[field.name] ?? "")) field.value = filters[field.name] ?? "";
    }
    element("search").value = "";
    const set = this.filters;
    const count = Object.keys(set).filter((name) => name !== "order").length;
    element("filter-count").textContent = count ? `(${count} set)` : "";
    const [mask] = await Promise.all([count ? server.getMask(set) : null, this.#load()]);
    if (JSON.stringify(set) !== JSON.stringify(this.filters)) return;
    this.dispatchEvent(new CustomEvent("filter", { detail: mask }));
  }

  chooseFirst() {
    if (!this.#rows.length) return;
    this.#button(0).focus();
    this.#choose(this.#rows[0].building_id);
  }

  /** From the selected building, or else to the first. Without a list, it goes through the flagged buildings. */
  async step(by) {
    if (element("results").hidden) await this.filter({ flag: "any" });
    await Promise.all([this.#following, this.#growing]);
    if (this.#place >= 0 && !this.#rows[this.#place + by]) await (by > 0 ? this.#grow() : this.#growBack());
    const wanted = this.#place < 0 ? 0 : this.#place + by;
    if (!this.#rows[wanted]) return;
    if (element("found").contains(document.activeElement)) this.#button(wanted).focus();
    this.#choose(this.#rows[wanted].building_id);
  }

  /** Brings the selected building into view, however far down the list it is, so that a review goes on from there. */
  follow() {
    const [id, asked] = [this.#selectedId, this.#asked];
    if (id === null || this.#place >= 0 || this.#rows.length === this.#count) return this.#reveal();
    const following = server.getList({ ...asked, around: id }).then((page) => {
      if (id !== this.#selectedId || asked !== this.#asked || !page.rows.some((row) => row.building_id === id)) return;
      this.#show({ ...asked }, page);
      this.#reveal();
    });
    this.#following = following.catch(() => {}); // the caller reports it
    return following;
  }

  mark(id) {
    this.#selectedId = id;
    const place = this.#place;
    element("found").querySelectorAll("button").forEach((button, index) => {
      button.setAttribute("aria-current", index === place);
      button.tabIndex = index === Math.max(place, 0) ? 0 : -1; // so that Tab passes the list in one step
    });
    element("stepper").hidden = !this.#count;
    element("place").textContent = `${place < 0 ? "–" : number(this.#offset + place + 1)} of ${number(this.#count)}`;
  }

  get #place() {
    return this.#rows.findIndex((row) => row.building_id === this.#selectedId);
  }

  #button(index) {
    return element("found").querySelectorAll("button")[index];
  }

  #choose(id) {
    this.mark(id);
    this.#reveal();
    this.dispatchEvent(new CustomEvent("choose", { detail: id }));
  }

  #reveal() {
    this.#button(this.#place)?.scrollIntoView({ block: "nearest" });
  }

  #later(act) {
    clearTimeout(this.#typing);
    this.#typing = setTimeout(act, TYPING_MS);
  }

  /** A search looks through all buildings, whatever the filters. */
  async #load() {
    clearTimeout(this.#typing);
    const [turn, text] = [++this.#turn, element("search").value.trim()];
    const asked = text ? { text } : this.filters;
    const isOpen = Object.keys(asked).length > 0;
    const page = isOpen ? await server.getList(asked) : { count: 0, offset: 0, previous: 0, rows: [] };
    if (turn !== this.#turn) return;
    element("results").hidden = !isOpen;
    const none = text ? "No id holds that text" : "No building matches";
    element("results-title").textContent = page.count ? counted(page.count, "building") : none;
    this.#show(asked, page);
    element("found").scrollTop = 0;
  }

  #show(asked, { count, offset, previous, rows }) {
    [this.#asked, this.#count, this.#offset, this.#previous, this.#rows] = [asked, count, offset, previous, []];
    element("found").replaceChildren();
    this.#append(rows);
  }

  #grow() {
    const end = this.#offset + this.#rows.length;
    return end < this.#count ? this.#withPage(end, ({ rows }) => this.#append(rows)) : null;
  }

  /** What is on the screen stays there, and so does the focus. */
  #growBack() {
    if (!this.#offset) return null;
    return this.#withPage(this.#previous, (page) => {
      const found = element("found");
      const [below, hadFocus] = [found.scrollHeight - found.scrollTop, found.contains(document.activeElement)];
      this.#show(this.#asked, { ...page, rows: [...page.rows, ...this.#rows] });
      found.scrollTop = found.scrollHeight - below;
      if (hadFocus) this.#button(this.#place)?.focus({ preventScroll: true });
    });
  }

  #withPage(offset, use) {
    const asked = this.#asked;
    this.#growing ??= server
      .getList({ ...asked, offset })
      .then((page) => asked === this.#asked && use(page))
      .finally(() => (this.#growing = null));
    return this.#growing;
  }

  #append(rows) {
    for (const row of rows) {
      if (row.heading !== (this.#rows.at(-1)?.heading ?? null)) {
        element("found").append(make("li", "heading", row.heading ?? "others"));
      }
      const button = make("button", "", make("span", "", make("bdi", "", row.building_id)), quiet(this.#note(row)));
      button.onclick = () => this.#choose(row.building_id);
      element("found").append(make("li", "", button));
      this.#rows.push(row);
    }
    this.mark(this.#selectedId);
  }

  #note({ status, flags, heading, height_m, rmse_m, volume_change_m3 }) {
    const { order, text } = this.#asked;
    if (order === "change" && volume_change_m3) return signed(volume_change_m3, 0, "m³");
    if (order === "height" && height_m !== null) return `${height_m.toFixed(1)} m`;
    if (!order && !text && flags?.length > 1) return `+ ${flags.filter((flag) => flag !== heading).join(", ")}`;
    return rmse_m === null ? status : `RMSE ${rmse_m.toFixed(2)} m`;
  }
}

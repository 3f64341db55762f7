// The page's address, which reopens what is shown: ?view=…&colour=…&flag=…#id

/** `view` is in the CRS, in metres, since the page's origin moves when a city grows. */
export function readLink(origin) {
  const { view, colour, lod, toggled, ...filters } = Object.fromEntries(new URLSearchParams(location.search));
  const numbers = view?.split("_").map((text, index) => parseFloat(text) - origin[index % 3]) ?? [];
  return {
    id: idInLink(),
    view: numbers.length === 6 && numbers.every(Number.isFinite) ? numbers : null,
    toggled: toggled?.split("_") ?? [],
    colour,
    lod,
    filters,
  };
}

export function idInLink() {
  try {
    return decodeURIComponent(location.hash.slice(1)) || null;
  } catch {
    return location.hash.slice(1); // typed by hand, with a % of its own
  }
}

/** `toggled` names the layers that are not as they are at first. */
export function writeLink({ id, view, toggled, colour, lod, filters }, origin) {
  const numbers = view.map((value, index) => (value + origin[index % 3]).toFixed(2));
  const named = { ...filters, colour, lod, toggled: toggled.join("_"), view: numbers.join("_") };
  const query = new URLSearchParams(Object.entries(named).filter(([, value]) => value));
  history.replaceState(null, "", `?${query}${id === null ? "" : `#${encodeURIComponent(id)}`}`);
}

// Questions to the server. All answers to one page come from one state of the city.

let state = null;

async function ask(what, parameters = {}) {
  const query = new URLSearchParams(state ? { ...parameters, state } : parameters);
  const response = await fetch(`data/${what}?${query}`).catch(() => {
    throw new Error("The server does not answer. Run “roofwright view” again, and open its new address.");
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export async function getCity() {
  const city = await (await ask("city")).json();
  state = city.state;
  return city;
}

export async function getPart(number) {
  const buffer = await (await ask("part", { number })).arrayBuffer();
  const length = new DataView(buffer).getUint32(0, true);
  const { columns, starts, sizes } = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length)));
  const vertices = new Float32Array(buffer, 4 + length, sizes[0]);
  const triangles = new Uint32Array(buffer, vertices.byteOffset + vertices.byteLength, sizes[1]);
  const edges = new Uint32Array(buffer, triangles.byteOffset + triangles.byteLength, sizes[2]);
  return { columns, starts, vertices, triangles, edges };
}

export const getBuilding = async (id, lod) => (await ask("building", lod ? { id, lod } : { id })).json();
export const getSurroundings = async (id) => (await ask("surroundings", { id })).json();
export const getChoices = async () => (await ask("choices")).json();
export const getList = async (filters) => (await ask("list", filters)).json();
export const getMask = async (filters) => new Uint8Array(await (await ask("mask", filters)).arrayBuffer());

// The service's public API. Paths are relative, so the pages also work under a proxy's prefix.

export const apiKey = {
  get: () => sessionStorage.getItem("surestep-key") ?? "",
  set: (key) => sessionStorage.setItem("surestep-key", key),
};

export class ApiError extends Error {
  constructor(status, detail) {
    const describe = ({ loc, msg }) => {
      const field = loc.slice(1).join(".");
      return field && status !== 401 && status !== 404 ? `${field}: ${msg}` : msg;
    };
    super(Array.isArray(detail) ? detail.map(describe).join("\n") : `The service answered with status ${status}.`);
    this.status = status;
  }
}

async function send(path, { method = "GET", body, accept = "application/json", signal } = {}) {
  const headers = { Accept: accept };
  if (apiKey.get()) headers.Authorization = `Bearer ${apiKey.get()}`;
  if (body && !(body instanceof FormData)) {
    headers["Content-Type"] = "application/json";
    body = JSON.stringify(body);
  }
  const response = await fetch(path, { method, headers, body, signal }).catch((error) => {
    throw signal?.aborted ? error : new Error("The service cannot be reached. Is it running?");
  });
  if (response.ok) return response;
  throw new ApiError(response.status, (await response.json().catch(() => ({}))).detail);
}

export const get = async (path, signal) => (await send(path, { signal })).json();
export const post = async (path, body) => (await send(path, { method: "POST", body })).json();
export const remove = (path) => send(path, { method: "DELETE" });

/** The events of a stream, as they arrive. It throws if the stream ends with no `result`. */
export async function* events(path, options) {
  const response = await send(path, { ...options, accept: "application/jsonl" });
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  let complete = false;
  for (;;) {
    const { value, done } = await reader.read().catch(() => ({ done: true }));
    options.signal.throwIfAborted();
    if (done) break;
    const lines = (unfinished + value).split("\n");
    unfinished = lines.pop();
    for (const message of lines.filter(Boolean).map((line) => JSON.parse(line))) {
      if (message.event === "error") throw new ApiError(500, message.data.detail);
      complete = message.event === "result";
      yield message;
    }
  }
  if (!complete) throw new Error("The connection broke before the result came.");
}

/** Saves a reply as a file. A plain link could not carry the key. */
export async function download(path, filename) {
  const href = URL.createObjectURL(await (await send(path, { accept: "*/*" })).blob());
  Object.assign(document.createElement("a"), { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

let openApi;

/** The named request examples of a route, from the OpenAPI document. */
export async function examplesOf(path, signal) {
  openApi ??= await get("openapi.json", signal);
  return Object.values(openApi.paths[path].post.requestBody.content["application/json"].examples);
}

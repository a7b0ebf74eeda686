// A JSON request, to pick from examples or to paste. A draft outlives a change of page.
import { html, labelled, select } from "./dom.js";
import * as format from "./format.js";

const drafts = new Map();

/** Opens a page with this request in its editor. */
export function openWith(page, request) {
  drafts.set(page, { text: format.json(request), example: "" });
  location.hash = `#/${page}`;
}

function parse(text) {
  // Python writes a bare Infinity. The service takes that, but JSON.parse does not.
  const strict = text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|(-?)Infinity/g, (found, sign) =>
    sign === undefined ? found : `"${sign}inf"`,
  );
  let request;
  try {
    request = JSON.parse(strict.trim());
  } catch (error) {
    throw new Error(`The request is not valid JSON. ${error.message}`);
  }
  if (request?.constructor !== Object) throw new Error("The request must be a JSON object.");
  return request;
}

/** Gives the `fields` for a form, `read()` for the request, and `write(request)`. Ctrl+Enter submits the form. */
export function editor(page, examples, onExample = () => {}) {
  const draft = drafts.get(page) ?? { text: format.json(examples[0].value), example: "0" };
  const keep = () => drafts.set(page, { text: text.value, example: picker.value });
  const write = (request, example = "") => {
    [text.value, picker.value] = [format.json(request), example];
    keep();
  };
  const choices = [...examples.map(({ summary }, index) => [String(index), summary]), ["", "Your own"]];
  const picker = select(choices, {}, draft.example);
  const text = html("textarea", { spellcheck: "false", autocapitalize: "off" });
  text.value = draft.text;
  picker.addEventListener("change", () => {
    if (picker.value) write(examples[picker.value].value, picker.value);
    onExample();
  });
  text.addEventListener("input", () => {
    picker.value = "";
    keep();
  });
  text.addEventListener("keydown", ({ key, ctrlKey, metaKey }) => {
    if (key === "Enter" && (ctrlKey || metaKey)) text.form.requestSubmit();
  });
  return { fields: [labelled("Example", picker), labelled("Request", text)], read: () => parse(text.value), write };
}

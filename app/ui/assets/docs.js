// Starts Swagger UI.
import { apiKey } from "./api.js";
import * as format from "./format.js";

// Swagger UI prints an SVG reply as text. As an image it is drawn, and can run no script.
const drawSvgReplies = () => ({
  wrapComponents: {
    responseBody:
      (Original, { React }) =>
      (props) => {
        if (!props.contentType?.startsWith("image/svg")) return React.createElement(Original, props);
        const src = `data:image/svg+xml,${encodeURIComponent(props.content)}`;
        return React.createElement("img", { src, alt: "The run's plot" });
      },
  },
});

// Swagger UI would give each number of a matrix a line of its own. So examples become text, which is shown as it stands.
function withCompactExamples(document) {
  for (const operation of Object.values(document.paths).flatMap(Object.values))
    for (const example of Object.values(operation.requestBody?.content["application/json"]?.examples ?? {}))
      example.value = format.json(example.value);
  return document;
}
const compactExamples = () => ({
  statePlugins: {
    spec: { wrapActions: { updateJsonSpec: (update) => (document) => update(withCompactExamples(document)) } },
  },
  afterLoad({ fn }) {
    const sample = fn.getSampleSchema;
    fn.getSampleSchema = (schema, type, options, example) =>
      typeof example === "string" ? example : sample(schema, type, options, example);
  },
});

// After a solve or a job, the routes that take its id are filled in, so that Execute is all that is left to do.
function offerIds(response) {
  const jobId = response.body?.progress && response.body.id;
  const id = jobId ?? (typeof response.text === "string" && response.text.match(/"run_id":"(\w+)"/)?.[1]);
  const stems = !id ? [] : jobId ? ["/v1/runs/{id}", "/v1/training-jobs/{id}"] : ["/v1/runs/{id}"];
  for (const [path, methods] of page.specSelectors.specJson().get("paths") ?? [])
    if (methods.has("get") && stems.some((stem) => path.startsWith(stem)))
      page.specActions.changeParam([path, "get"], "id", "path", id);
  return response;
}

const page = SwaggerUIBundle({
  url: "openapi.json",
  dom_id: "#api",
  plugins: [drawSvgReplies, compactExamples],
  responseInterceptor: offerIds,
  deepLinking: true,
  tryItOutEnabled: true,
  displayRequestDuration: true,
  defaultModelsExpandDepth: 0,
  validatorUrl: null,
  onComplete: () => apiKey.get() && page.preauthorizeApiKey("ApiKey", apiKey.get()),
});

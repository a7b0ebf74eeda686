// Starts Swagger UI.
import { apiKey } from "./api.js";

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

const page = SwaggerUIBundle({
  url: "openapi.json",
  dom_id: "#api",
  plugins: [drawSvgReplies],
  deepLinking: true,
  tryItOutEnabled: true,
  displayRequestDuration: true,
  defaultModelsExpandDepth: 0,
  validatorUrl: null,
  onComplete: () => apiKey.get() && page.preauthorizeApiKey("ApiKey", apiKey.get()),
});

import { at } from "./stream.js";

// With no validator, nothing is asked of any other host.
SwaggerUIBundle({
  url: at("/api/v1/openapi.json"),
  dom_id: "#reference",
  validatorUrl: null,
  defaultModelsExpandDepth: -1,
  docExpansion: "none", // of a long list, only the part in view is drawn
  syntaxHighlight: false,
  tagsSorter: "alpha",
});

/** @type {{ SwaggerUIBundle: (settings: object) => void }} */ (/** @type {unknown} */ (window)).SwaggerUIBundle({
  url: "/openapi.json",
  dom_id: "#swagger-ui",
  // The default validator is an outside service.
  validatorUrl: "none",
});

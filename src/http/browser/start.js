const { SwaggerUIBundle } = /** @type {{ SwaggerUIBundle: (settings: object) => void }} */ (/** @type {unknown} */ (window));

// The folder of this page is the service's root, whatever path a proxy shows it under.
const root = new URL(".", location.href).href.replace(/\/$/, "");
const spec = await (await fetch(`${root}/openapi.json`)).json();

SwaggerUIBundle({
  spec: { ...spec, servers: [{ url: root }] },
  dom_id: "#swagger-ui",
  // The default validator is an outside service.
  validatorUrl: "none",
  requestInterceptor: (/** @type {{ headers: Record<string, string> }} */ request) => {
    request.headers["X-Requested-With"] = "varalloc";
    return request;
  },
});

export {};

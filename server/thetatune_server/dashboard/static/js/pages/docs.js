// The viewer of the API's specification.

const root = document.documentElement;

function followTheme() {
  const dark = root.dataset.theme ? root.dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  root.classList.toggle("dark-mode", dark); // the class that Swagger UI's own dark theme looks for
}

followTheme();
addEventListener("themechange", followTheme);

// Without `validatorUrl: null` it would show a badge from another host.
SwaggerUIBundle({ url: "/openapi.json", dom_id: "#specification", validatorUrl: null, defaultModelsExpandDepth: 0 });

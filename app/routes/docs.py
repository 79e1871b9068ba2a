"""GET /docs: Swagger UI, from files that the service holds itself."""

from fastapi import APIRouter
from fastapi.responses import HTMLResponse, RedirectResponse

router = APIRouter(include_in_schema=False)
STATIC_URL = "/static-offline-docs"

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Variate</title>
<link rel="stylesheet" href="STATIC/swagger-ui.css">
<link rel="icon" href="STATIC/favicon.png">
<style>.swagger-ui .json-schema-2020-12__attribute { text-transform: none; }</style>
</head>
<body>
<div id="swagger-ui"></div>
<script src="STATIC/swagger-ui-bundle.js"></script>
<script>
// Swagger UI labels a choice among objects "object | object | …". Label each by its `type`, or else by its title.
function label(schema, plain) {
  const choices = schema.oneOf ?? schema.anyOf;
  if (choices) return choices.map(choice => label(choice, plain)).join(" | ");
  if (schema.items) return `array<${label(schema.items, plain)}>`;
  if (schema.$ref) return schema.$ref.split("/").pop();
  if (schema.enum?.length) return schema.enum.join(" | ");
  return schema.properties ? schema.properties.type?.const ?? schema.title : plain(schema);
}

const names = {
  wrapComponents: {
    JSONSchema202012KeywordType: (_, {React, fn}) => ({schema}) => React.createElement(
      "strong",
      {className: "json-schema-2020-12__attribute json-schema-2020-12__attribute--primary"},
      label(schema, fn.jsonSchema202012.getType),
    ),
  },
};

SwaggerUIBundle({
  url: "/openapi.json",
  dom_id: "#swagger-ui",
  plugins: [names],
  deepLinking: true,
  tryItOutEnabled: true,
  defaultModelsExpandDepth: 0,
  validatorUrl: null,
});
</script>
</body>
</html>
""".replace("STATIC", STATIC_URL)


@router.get("/docs")
async def docs() -> HTMLResponse:
    return HTMLResponse(_PAGE)


@router.api_route("/", methods=["GET", "HEAD"])
async def home() -> RedirectResponse:
    return RedirectResponse("/docs")

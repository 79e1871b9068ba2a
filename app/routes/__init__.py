"""One module for each route. A request travels one way: schema, target, prepared sampler, chunks, format."""

"""A released module path. See `bayesmort.aliases`."""

from bayesmort.aliases import register_modules

register_modules()

"""An extension for Griffe, which reads the docstrings for the site's reference."""

import inspect
import re

import griffe

import niep_jax

EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.M)


class AsHelpShowsThem(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring is None:
            return
        # The keywords that calls share join a docstring only when its function is imported.
        if obj.is_function and "._api." in obj.path and obj.name in niep_jax.__all__:
            obj.docstring.value = inspect.getdoc(getattr(niep_jax, obj.name))
        obj.docstring.value = EXAMPLE.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)

"""A Griffe extension for the Python API's page."""

from griffe import DocstringSectionParameters, Extension, Function


class OwnTypes(Extension):
    """Parameters that share an entry in a docstring would all get the first's type and default."""

    def on_function(self, *, func: Function, **_: object) -> None:
        for section in func.docstring.parsed if func.docstring else ():
            if isinstance(section, DocstringSectionParameters):
                for entry in section.value:
                    declared = func.parameters[entry.name]
                    entry.annotation, entry.value = declared.annotation, declared.default

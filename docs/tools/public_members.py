"""Keep the generated reference to the calls that a user makes, each in one place."""

import griffe

SHARED = {"Model", "Fit", "ClassicalFit"}


class PublicMembers(griffe.Extension):
    def on_object(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:  # NumPy's style begins an indented block with two colons.
            obj.docstring.value = obj.docstring.value.replace("::\n", ":\n")

    def on_class(self, *, cls: griffe.Class, **_: object) -> None:
        for name, member in list(cls.members.items()):
            if member.is_function and is_hook(member) and name != "__init__":
                del cls.members[name]
        # What every model or fit has stands on one page, so it is not repeated for each.
        cls.bases = [base for base in cls.bases if str(base).partition("[")[0] not in SHARED]


def is_hook(method: griffe.Object | griffe.Alias) -> bool:
    """Every public call documents what it returns, and a hook for authors of models does not."""
    return method.docstring is None or "Returns\n-------" not in method.docstring.value

"""Pass a large named tuple to a compiled function as one pointer.

Numba passes a named tuple of arrays as scores of separate words, which every function below must
take apart and put together. That costs more compile time than most of their bodies. A reference has
the same attributes, so the code that reads it cannot tell the difference.
"""

from typing import Any, TypeVar

from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_getattr_generic, models, register_model

T = TypeVar("T", bound=type)

_BY_REFERENCE: set[type] = set()


def by_reference(cls: T) -> T:
    """Mark a named tuple that functions called by address get as a reference."""
    _BY_REFERENCE.add(cls)
    return cls


class _ReferenceType(types.Type):
    """Numba's type of a pointer to a named tuple, which lives in a caller's frame."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"reference({target})")


@register_model(_ReferenceType)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _ReferenceType) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _ReferenceAttributes(AttributeTemplate):
    key = _ReferenceType

    def generic_resolve(self, kind: _ReferenceType, name: str) -> Any:
        return dict(zip(kind.target.fields, kind.target.types, strict=True)).get(name)


@lower_getattr_generic(_ReferenceType)
def _member(context: Any, builder: Any, kind: _ReferenceType, pointer: Any, name: str) -> Any:
    index = kind.target.fields.index(name)
    member = builder.load(cgutils.gep_inbounds(builder, pointer, 0, index))
    return impl_ret_borrowed(context, builder, kind.target.types[index], member)


def passed_type(kind: Any) -> Any:
    """Return the Numba type that an argument of this type is passed as."""
    is_marked = isinstance(kind, types.NamedTuple) and kind.instance_class in _BY_REFERENCE
    return _ReferenceType(kind) if is_marked else kind


def passed_value(builder: Any, kind: Any, value: Any) -> Any:
    """Emit an argument in the form that `passed_type` names."""
    if passed_type(kind) == kind:
        return value
    pointer = cgutils.alloca_once(builder, value.type)
    builder.store(value, pointer)
    return pointer

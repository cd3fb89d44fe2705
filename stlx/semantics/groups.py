"""Putting the values of steps into a group, and taking them out.

A group's axes come before those of the batch, so an operator takes its members for batch rows. An
axis along which the members are the same has size 1, and broadcasts.
"""

from stlx.arrays import Array, HostArray
from stlx.semantics.context import Context


def constants(context: Context, values: HostArray, dim: int | None) -> Array:
    """`values` has the shape of the group, and then that of a vector."""
    group = values.shape if dim is None else values.shape[:-1]
    shape = (*group, *[1] * len(context.batch), 1, *values.shape[len(group) :])
    return context.placed(values.reshape(shape), context.dtype)


def stack(context: Context, *members: Array, axes: int, vector: bool) -> Array:
    """The context is that of the group, which has `axes` axes."""
    xp = context.xp
    if any([x.shape != members[0].shape for x in members]):
        members = tuple(xp.broadcast_arrays(*members))  # type: ignore[arg-type]
    flat = context.backend.kernels.stack(xp.stack, members, axis=-2 if vector else -1)
    return shaped(context, flat, axes=axes, vector=vector)


def take(context: Context, pool: Array, index: Array, *, axes: int, vector: bool) -> Array:
    """The members of a group of one axis, at a flat `index`."""
    return shaped(context, context.xp.take(pool, index, axis=0), axes=axes, vector=vector)


def components(context: Context, vectors: Array, *, is_group: bool) -> Array:
    """A group of the first component of each vector, then the second, and so on."""
    xp = context.xp
    moved = xp.moveaxis(vectors, -1, 0)
    return xp.reshape(moved, (context.members, *moved.shape[2:])) if is_group else moved


def spread(context: Context, f: Array) -> Array:
    """A trace that some members share, once for each."""
    return context.spread(f, f.shape[-1])


def concatenate(context: Context, *groups: Array) -> Array:
    return context.xp.concat(groups, axis=0)


def take_apart(context: Context, group: Array) -> Array:
    """All members at once, as their gradients then make one array, and not one for each."""
    xp = context.xp
    return xp.unstack(group) if hasattr(xp, "unstack") else tuple(group)  # type: ignore[arg-type, return-value]


def shaped(context: Context, flat: Array, *, axes: int, vector: bool) -> Array:
    """From one axis of members to the group's, with an axis for each of the batch's."""
    missing = len(context.batch) - axes + 1 + vector - (flat.ndim - 1)
    shape = (*context.batch[:axes], *[1] * missing, *flat.shape[1:])
    return (
        flat if flat.ndim == len(shape) and flat.shape == shape else context.xp.reshape(flat, shape)
    )

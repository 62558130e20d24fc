"""Indexing, rearranging and iterating over stand-ins, and making them from lists."""

cimport numpy as cnp

from types import FunctionType

import numpy as np

from .contents import entry, with_cells
from .tracer import HOOKS

from .contents cimport (
    contents_at,
    places_of,
    read_cell,
    root_of,
    stand_in,
    store,
    view_of,
    write_cell,
)
from ..tape.graph cimport Graph
from .tracer cimport COMPLEX, INTEGER, REAL, TRUTH, TracedArray, Tracer, fixed, known, lift, tracer

cnp.import_array()

cpdef enum:
    # A loop over so many entries is worth tracing once.
    LONG_LOOP = 16


cdef class Disguise:
    """What a copy of the model sees in place of something. Its names hide none of that thing's."""

    def __init__(self, target):
        self.__target__ = target

    @property
    def __class__(self):
        return type(self.__target__)

    def __eq__(self, other):
        return self.__target__ == plain(other)

    def __hash__(self):
        return hash(self.__target__)

    def __instancecheck__(self, instance):
        return isinstance(instance, self.__target__)

    def __subclasscheck__(self, kind):
        return issubclass(plain(kind), self.__target__)

    def __or__(self, other):
        return self.__target__ | plain(other)

    def __ror__(self, other):
        return plain(other) | self.__target__


cpdef plain(value):
    """The value with real things in place of stand-ins, or NotImplemented if any is traced."""
    cdef bint has_changed = False
    if isinstance(value, Tracer):
        values = known(value)
        return NotImplemented if values is None else values
    if type(value) is list or type(value) is tuple or type(value) is dict:
        items = []
        for item in value.values() if type(value) is dict else value:
            own = item if type(item) is float else plain(item)
            if own is NotImplemented:
                return own
            has_changed |= own is not item
            items.append(own)
        if not has_changed:
            return value
        return dict(zip(value, items)) if type(value) is dict else type(value)(items)
    if isinstance(value, Disguise) and not isinstance((<Disguise>value).__target__, FunctionType):
        return (<Disguise>value).__target__
    if cnp.PyArray_CheckExact(value) and cnp.PyArray_ISOBJECT(value):
        for item in value.flat:
            if isinstance(item, Tracer):
                return NotImplemented
    if type(value) is slice and plain((value.start, value.stop, value.step)) is NotImplemented:
        return NotImplemented
    return value


cpdef result_of(Graph graph, cnp.ndarray values, arguments):
    """The stand-in for what NumPy made of known arrays, which may be one of them or a view."""
    cdef TracedArray root
    if not (cnp.PyArray_ISNUMBER(values) and cnp.PyArray_NDIM(values)):
        return values
    for argument in arguments if cnp.PyArray_BASE(values) != NULL else ():
        if type(argument) is TracedArray:
            root = root_of(argument)
            if known(argument) is values:
                return argument
            if (view := view_of(root, values, known(root))) is not None:
                return view
    return stand_in(graph, values)


def rearranged(Tracer t, move):
    """`move(t)`, for a function that only picks or reorders the entries of an array."""
    if not t.shape:
        t.settle()
        return tracer(t.graph, t.node, np.shape(move(np.zeros((), np.intp))), t.kind, t.imaginary)
    cdef TracedArray root = root_of(t)
    own = places_of(t)
    places = move(own)
    if places is own:
        return t
    if not np.ndim(places):
        return read_cell(root, int(places))
    whole = own
    while whole.base is not None:
        whole = whole.base
    if (view := view_of(root, places, whole)) is not None:
        return view
    if t.graph.each:
        t.graph.flow.unroll()
    found = contents_at(root, places, places.shape)
    return found if isinstance(found, Tracer) else stand_in(t.graph, found)


cdef Py_ssize_t place_of(TracedArray t, key) except -2:
    """In the root, for a key that is a whole number for each axis; else -1."""
    cdef tuple indices = key if type(key) is tuple else (key,)
    cdef Py_ssize_t place = t.offset, index, length
    if len(indices) != len(t.shape) or not indices or type(t.shape[0]) is not int:
        return -1
    for part in indices:
        if isinstance(part, Tracer) or not (type(part) is int or isinstance(part, np.integer)):
            return -1
    for axis in range(len(indices)):
        index, length = indices[axis], t.shape[axis]
        if not -length <= index < length:
            raise IndexError(f"index {index} is out of bounds for an axis of size {length}")
        index += length if index < 0 else 0
        place = (place * length + index if t.base is None
                 else place + index * <Py_ssize_t>t.steps[axis])
    if t.graph.flow is not None:
        t.graph.reads += 1
        if t.graph.reads == 2 * LONG_LOOP:
            t.graph.flow.notice_loop()
    return place


def get_item(Tracer t, key):
    cdef Py_ssize_t place = place_of(t, key) if type(t) is TracedArray else -1
    if place >= 0:
        return read_cell(root_of(t), place)
    own = plain(key)
    if own is NotImplemented or (t.shape and type(t.shape[0]) is not int):
        return HOOKS["select"](t, key)
    if (values := known(t)) is not None:
        part = values[own]
        return result_of(t.graph, part, (t,)) if cnp.PyArray_Check(part) else part
    return rearranged(t, lambda places: places[own])


def set_item(TracedArray t, key, value):
    cdef Py_ssize_t place = place_of(t, key)
    if place >= 0:
        return write_cell(root_of(t), place, value)
    own = plain(key)
    if own is NotImplemented or (t.shape and type(t.shape[0]) is not int):
        return HOOKS["store_selected"](t, key, value)
    places = np.asarray(places_of(t)[own])
    # In y[key] += a, the view has been written to already.
    if not (type(value) is TracedArray and (<TracedArray>value).base is root_of(t)
            and np.array_equal(places_of(value), places)):
        store(root_of(t), places, value)


def entries(TracedArray t):
    """An iterator, which sees the writes that are made while it runs."""
    cdef Py_ssize_t length = len(t)
    if length >= LONG_LOOP and t.graph.flow is not None:
        t.graph.flow.notice_loop()
    return map(t.__getitem__, range(length))


def entries_of(Tracer t):
    """A list of a vector's entries as they are now."""
    cdef Tracer source = fixed(t)
    return [entry(source, k) for k in range(len(t))]


def first_difference(list a, list b, Py_ssize_t first):
    """The first place from `first` on at which two lists of one length hold different objects."""
    while first < len(b) and a[first] is b[first]:
        first += 1
    return first


cdef int kind_of_number(item) except -3:
    """-2 for anything else."""
    if isinstance(item, Tracer):
        return -2 if (<Tracer>item).shape else (<Tracer>item).kind
    if isinstance(item, (bool, np.bool_)):
        return TRUTH
    return (REAL if isinstance(item, (float, np.floating))
            else INTEGER if isinstance(item, (int, np.integer))
            else COMPLEX if isinstance(item, (complex, np.complexfloating)) else -2)


cdef tuple flatten(items, list numbers):
    """Add the numbers of nested lists, and return their shape; or None if any is an array."""
    cdef tuple shape = None, own
    for item in items:
        if isinstance(item, (list, tuple)):
            own = flatten(item, numbers)
        else:
            own = None if kind_of_number(item) == -2 else ()
            numbers.append(item)
        if own is None or (shape is not None and own != shape):
            return None
        shape = own
    return (len(items), *(shape or ()))


def from_items(Graph graph, items):
    """The array for nested lists, or for an array of objects."""
    cdef list numbers = []
    if cnp.PyArray_Check(items):
        items = items.tolist()
        if not isinstance(items, list):
            return lift(graph, items)
    if (values := plain(items)) is not NotImplemented:
        values = np.array(values)
        if not cnp.PyArray_ISNUMBER(values):
            graph.fail(f"values of dtype {values.dtype}")
        return stand_in(graph, values)
    shape = flatten(items, numbers)
    if shape is None:
        return HOOKS["stack"](graph, items)
    return with_cells(graph, shape, min([kind_of_number(item) for item in numbers]),
                      dict(enumerate(numbers)))


HOOKS.update(plain=plain, get_item=get_item, set_item=set_item, entries=entries,
             from_items=from_items)

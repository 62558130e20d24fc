"""What the stand-in for an array holds, as the model reads it and writes to it."""

cimport numpy as cnp

import math

import numpy as np

from .tracer import HOOKS, apply

from ..tape.graph cimport WHERE, ZERO
from .moves cimport moved, rolled
from .tracer cimport COMPLEX, Entry, Tracer, fixed, kind_of_type, known, lift, tracer

cnp.import_array()

cdef enum:
    STORE_EFFORT = 15  # microseconds, for economy.py
    # Entries of one array that stay an array when they are stored with others.
    LEAST_RUN = 8

cdef object NUMBERING = np.arange(1 << 14)
NUMBERING.flags.writeable = False
cdef frozenset EXACT_TYPES = frozenset(map(np.dtype, (float, int, bool, complex)))


cdef read_only(cnp.ndarray values):
    cdef cnp.ndarray view = values.view()
    cnp.PyArray_CLEARFLAGS(view, cnp.NPY_ARRAY_WRITEABLE)
    return view


cdef TracedArray blank(Graph graph, tuple shape, int kind):
    cdef TracedArray t = TracedArray.__new__(TracedArray)
    t.graph, t.node, t.shape, t.kind, t.born = graph, -1, shape, kind, graph.clock
    return t


cpdef TracedArray stand_in(Graph graph, values):
    """For an array of numbers, which a write to the stand-in leaves alone."""
    cdef TracedArray t = blank(graph, values.shape, kind_of_type(values.dtype))
    t.under = read_only(values if cnp.PyArray_IS_C_CONTIGUOUS(values) else values.copy())
    return t


def without_axes(Tracer t):
    """A number as an array, which can be written to."""
    cdef TracedArray array = blank(t.graph, (), t.kind)
    array.node, array.imaginary = t.node, t.imaginary
    return array


def with_cells(Graph graph, tuple shape, int kind, dict cells):
    cdef TracedArray t = stand_in(graph, np.zeros(shape, (float, int, bool, complex)[kind]))
    t.cells = {place: converted(t, item) for place, item in cells.items()}
    return t


# Views


cpdef TracedArray root_of(TracedArray t):
    return t if t.base is None else t.base


cdef TracedArray view_of(TracedArray root, part, whole):
    """The view of `root` that `part` is of `whole`, a contiguous array of its size; or None."""
    cdef Py_ssize_t width = cnp.PyArray_ITEMSIZE(whole)
    cdef Py_ssize_t offset = <char*>cnp.PyArray_DATA(part) - <char*>cnp.PyArray_DATA(whole)
    if not (0 <= offset < cnp.PyArray_NBYTES(whole) and cnp.PyArray_SIZE(part)):
        return None
    if part.dtype != whole.dtype:
        return related(stand_in(root.graph, part.copy()), root)
    cdef TracedArray t = blank(root.graph, part.shape, root.kind)
    t.base, t.offset, t.seen = root, offset // width, -1
    t.steps = tuple([stride // width for stride in part.strides])
    return t


cdef window(TracedArray t, cnp.ndarray whole):
    cdef Py_ssize_t width = cnp.PyArray_ITEMSIZE(whole)
    return np.ndarray(t.shape, whole.dtype, whole, t.offset * width,
                      [step * width for step in t.steps])


cpdef numbering(Py_ssize_t size):
    return NUMBERING[:size] if size <= len(NUMBERING) else read_only(np.arange(size))


cpdef places_of(TracedArray t):
    """Where each of its entries lies in its root."""
    cdef Py_ssize_t size = math.prod(root_of(t).shape)
    if size > len(NUMBERING) and (t.graph.numbering is None or len(t.graph.numbering) < size):
        t.graph.numbering = numbering(size)
    places = (NUMBERING if size <= len(NUMBERING) else t.graph.numbering)[:size]
    return places.reshape(t.shape) if t.base is None else window(t, places)


cpdef TracedArray related(TracedArray t, TracedArray other):
    """After a write to one of these, the other must not be read."""
    cdef TracedArray root = root_of(t)
    other = root_of(other)
    if other.kin is None:
        other.kin = [] if root.kin is None else root.kin
        other.kin_seen = len(other.kin)
    if root.kin is None:
        root.kin, root.kin_seen = other.kin, len(other.kin)
    if root.kin is not other.kin:
        t.graph.fail("an array that may be any of several others")
    return t


cdef check_kin(TracedArray root):
    if root.kin is not None and root.kin_seen != len(root.kin):
        root.graph.fail("an array that may have been changed under another name")


# Reading


cdef known_numbers(TracedArray root):
    if root.under is None or isinstance(root.under, Tracer):
        return None
    if not root.cells:
        return root.under
    if root.folded is None or root.seen != root.version:
        for item in root.cells.values():
            if isinstance(item, Tracer):
                return None
        values = root.under.copy()
        values.put(list(root.cells), list(root.cells.values()))
        root.folded, root.seen = read_only(values), root.version
    return root.folded


cdef refresh(TracedArray t):
    if t.seen != t.base.version:
        values = known_numbers(t.base)
        t.under, t.node = None if values is None else window(t, values), -1
        t.seen = t.base.version


def known_in(TracedArray t):
    cdef TracedArray root = root_of(t)
    check_kin(root)
    if t.graph.each:
        t.graph.touches.append((root, None))
    if t.base is None:
        return known_numbers(t)
    refresh(t)
    return t.under


cpdef Tracer taken(Tracer t, places, tuple shape):
    """The entries of a tracer that has its node."""
    return tracer(t.graph, moved(t.graph, t.node, t.shape, places, shape), shape, t.kind,
                  moved(t.graph, t.imaginary, t.shape, places, shape))


cdef in_order(places, Py_ssize_t size):
    """None if these are all the places of so many entries, in order."""
    cdef cnp.ndarray flat
    if cnp.PyArray_SIZE(places) != size:
        return places
    flat = np.ascontiguousarray(places, np.intp)
    for k in range(size):
        if (<Py_ssize_t*>cnp.PyArray_DATA(flat))[k] != k:
            return places
    return None


cdef Tracer scattered(Tracer old, places, Tracer part):
    """`old`, with `part` broadcast to these places."""
    cdef Py_ssize_t size = math.prod(old.shape), own = math.prod(part.shape)
    source, spread = np.full(size, -1), np.empty(places.shape, np.intp)
    spread[...] = numbering(own).reshape(part.shape)
    source[places] = spread
    is_new = (source >= 0).reshape(old.shape)
    part = taken(part, in_order(np.maximum(source, 0).reshape(old.shape), own), old.shape)
    return part if is_new.all() else apply(old.graph, WHERE, is_new, part, old)


cdef Tracer from_numbers(Graph graph, list items, tuple shape, int kind):
    cdef list parts = [lift(graph, item) for item in items]
    return tracer(graph, rolled(graph, [(<Tracer>t).node for t in parts], shape), shape, kind,
                  rolled(graph, [(<Tracer>t).imaginary for t in parts], shape)
                  if kind == COMPLEX else ZERO)


cdef Tracer assembled(Graph graph, under, dict cells, tuple shape, int kind):
    cdef dict groups = {}
    cdef list loose = []
    cdef Tracer whole, source
    cdef Py_ssize_t size = math.prod(shape)
    if len(cells) == size < LEAST_RUN:
        return from_numbers(graph, [cells[k] for k in range(size)], shape, kind)
    values = None if isinstance(under, Tracer) else under.copy().reshape(-1)
    for place in sorted(cells):
        item = cells[place]
        if type(item) is Entry:
            groups.setdefault(id((<Entry>item).source), []).append(place)
        elif values is None or isinstance(item, Tracer):
            loose.append(place)
        else:
            values[place] = item
    whole = lift(graph, under if values is None else values.reshape(shape))
    for k, places in enumerate(sorted(groups.values(), key=len, reverse=True)):
        if len(places) < LEAST_RUN or k >= LEAST_RUN:
            loose += places
            continue
        source = (<Entry>cells[places[0]]).source
        own = np.array([(<Entry>cells[place]).place for place in places])
        whole = scattered(whole, np.array(places), taken(
            source, in_order(own, math.prod(source.shape)), own.shape))
    if len(loose) == size:
        return from_numbers(graph, [cells[k] for k in range(size)], shape, kind)
    if loose:
        whole = scattered(whole, np.array(loose), from_numbers(
            graph, [cells[place] for place in loose], (len(loose),), kind))
    return whole


cpdef contents_at(TracedArray root, places, tuple shape):
    """An array of numbers, or a tracer."""
    cdef Graph graph = root.graph
    cdef dict cells
    check_kin(root)
    if (values := known_numbers(root)) is not None:
        return values.take(places)
    places = in_order(places, math.prod(root.shape))
    if not root.cells or root.node >= 0 or places is None:
        root.settle()
        return taken(root, places, shape)
    cells = {k: root.cells[place] for k, place in enumerate(places.ravel().tolist())
             if place in root.cells}
    under = taken(root.under, places, shape) if isinstance(root.under, Tracer) else root.under.take(
        places)
    return assembled(graph, under, cells, shape, root.kind) if cells else under


def settle(TracedArray t):
    cdef Graph graph = t.graph
    cdef Tracer value
    cdef Py_ssize_t each = graph.each
    check_kin(root_of(t))
    if t.base is not None:
        refresh(t)
    if t.node >= 0:
        return
    graph.each = 0
    try:
        value = lift(graph, assembled(graph, t.under, t.cells, t.shape, t.kind) if t.cells
                     else t.under if t.under is not None
                     else contents_at(t.base, places_of(t), t.shape))
    finally:
        graph.each = each
    t.node, t.imaginary = value.node, value.imaginary


cpdef Entry entry(Tracer source, Py_ssize_t place):
    cdef Entry t = Entry.__new__(Entry)
    t.graph, t.node, t.shape, t.kind = source.graph, -1, (), source.kind
    t.source, t.place = source, place
    return t


def settle_entry(Entry t):
    cdef Tracer value = taken(t.source, t.place, ())
    t.node, t.imaginary = value.node, value.imaginary


cdef ground(TracedArray root):
    if root.under is None:
        root.under = fixed(root)
    return root.under


cpdef read_cell(TracedArray root, key):
    """`key` is a place, or the bytes of one for each turn of a loop that is traced once."""
    cdef Graph graph = root.graph
    cdef Tracer value
    check_kin(root)
    if graph.each:
        graph.touches.append((root, key))
    if type(key) is not bytes:
        if root.cells is not None and key in root.cells:
            return root.cells[key]
        if isinstance(ground(root), Tracer):
            return entry(root.under, key)
        return cnp.PyArray_Ravel(root.under, cnp.NPY_CORDER)[key]
    if root.pending is not None and key in root.pending:
        return root.pending[key]
    each, graph.each = graph.each, 0
    try:
        value = lift(graph, contents_at(root, np.frombuffer(key, np.intp), (each,)))
    finally:
        graph.each = each
    return tracer(graph, value.node, (), root.kind, value.imaginary)


def snapshot(TracedArray root):
    values = known_numbers(root)
    return fixed(root) if values is None else stand_in(root.graph, values.copy())


# Writing


cdef converted(TracedArray root, value):
    """A number or an array, as the root would hold it."""
    is_known = root.under is not None and not isinstance(root.under, Tracer)
    if not isinstance(value, Tracer) and (isinstance(value, (float, int, complex, np.generic))):
        return (root.under.dtype.type if is_known
                else (np.float64, np.int_, np.bool_, np.complex128)[root.kind])(value)
    if is_known and root.under.dtype not in EXACT_TYPES:
        root.graph.fail(f"a parameter stored in an array of {root.under.dtype}")
    cdef Tracer t = value if type(value) is Entry else lift(root.graph, value)
    t = fixed(t) if t.is_python or (type(t) is TracedArray and not t.shape) else t
    return t if t.kind == root.kind else lift(root.graph, HOOKS["as_kind"](t, root.kind))


cdef bint is_journaled(TracedArray root) noexcept:
    return root.graph.journal is not None and root.born < root.graph.journal_since


cdef note_write(TracedArray root, key):
    cdef Graph graph = root.graph
    check_kin(root)
    if graph.each and (type(key) is bytes) != (root.born < graph.each_since):
        graph.flow.unroll()
    if root.kin is not None:
        root.kin.append(None)
        root.kin_seen += 1
    if is_journaled(root):
        root.memory = None
        cells = root.pending if type(key) is bytes else root.cells
        graph.journal.append((root, key, (root.under, root.cells, root.node, root.imaginary)
                              if key is None else (cells or {}).get(key)))
    root.version += 1


def undo(list journal):
    cdef TracedArray root
    for root, key, old in reversed(journal):
        root.version += 1
        if key is None:
            root.under, root.cells, root.node, root.imaginary = old
            root.memory = None
            continue
        cells = root.pending if type(key) is bytes else root.cells
        root.node = root.node if type(key) is bytes else -1
        if old is None:
            cells.pop(key, None)
        else:
            cells[key] = old


cdef writable(TracedArray root, values):
    """Its known numbers, flat and in memory of its own."""
    if root.memory is None or root.cells:
        root.memory = values.copy()
        root.under, root.cells = read_only(root.memory), None
    root.node = -1
    return root.memory.reshape(-1)


cpdef write_cell(TracedArray root, key, value):
    value = converted(root, value)
    if isinstance(value, Tracer) and (<Tracer>value).shape:
        value = taken(value, 0, ())
    ground(root)
    note_write(root, key)
    if type(key) is bytes:
        root.graph.touches.append((root, key))
        root.pending = {} if root.pending is None else root.pending
        root.pending[key] = value
    elif not (isinstance(value, Tracer) or isinstance(root.under, Tracer) or root.cells
              or is_journaled(root)):
        writable(root, root.under)[key] = value
    else:
        root.cells, root.node = {} if root.cells is None else root.cells, -1
        root.cells[key] = value


cdef replace(TracedArray root, Tracer value):
    note_write(root, None)
    root.under = root.cells = root.memory = None
    root.node, root.imaginary = value.node, value.imaginary


cpdef store(TracedArray root, places, value):
    """root.flat[places] = value"""
    numbers = HOOKS["plain"](value)
    if not cnp.PyArray_SIZE(places):
        return
    if numbers is not NotImplemented and (values := known_numbers(root)) is not None:
        note_write(root, None)
        writable(root, values)[places] = numbers
    elif cnp.PyArray_NDIM(places) == 1 and len(places) < LEAST_RUN and isinstance(
            value, (list, tuple)) and len(value) == len(places):
        for place, item in zip(places.tolist(), value):
            write_cell(root, place, item)
    elif (root.graph.is_sparse and cnp.PyArray_SIZE(places) < LEAST_RUN and not root.graph.each
          and len(np.shape(value)) <= cnp.PyArray_NDIM(places)):
        # A loop of small stores must not take time in proportion to the array in each turn.
        source = fixed(lift(root.graph, value))
        own = np.broadcast_to(numbering(source.size).reshape(source.shape), places.shape)
        for place, k in zip(places.ravel().tolist(), own.ravel().tolist()):
            write_cell(root, place, entry(source, k))
    else:
        root.graph.effort += STORE_EFFORT
        value = lift(root.graph, converted(root, value))
        replace(root, scattered(lift(root.graph, root), places, value))


cpdef TracedArray write(TracedArray t, value):
    """t[...] = value"""
    cdef Tracer new
    if t.base is not None or (known(t) is not None and HOOKS["plain"](value) is not NotImplemented):
        store(root_of(t), places_of(t), value)
        return t
    new = lift(t.graph, converted(t, value))
    if new.shape and new.shape != t.shape and np.broadcast_shapes(new.shape, t.shape) != t.shape:
        store(t, places_of(t), new)
    else:
        replace(t, new)
    return t


HOOKS.update(known=known_in, settle=settle, settle_entry=settle_entry, write=write,
             stand_in=stand_in)

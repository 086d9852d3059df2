"""The nodes of a step function: the cells of a grid that can carry mass."""

import numpy as np

cdef extern from "vector.h" nogil:
    void PREFETCH(const void*, Py_ssize_t)

cdef enum:
    # A large study's left ends are scattered in memory, and are fetched this many intervals early.
    AHEAD = 16


def find_nodes(const Py_ssize_t[::1] offsets, const Py_ssize_t[::1] cell,
               const Py_ssize_t[::1] entry, const double[::1] count,
               const unsigned char[::1] exposed, Py_ssize_t n_cells, bint keep_last):
    """Find the nodes of a grid, which are the cells that can carry mass.

    They are the cells where an interval with events ends, and those after which a subject enters.
    The cell before the first is -1, and only the `exposed` subjects count. Six arrays are returned:

    - the number of nodes up to each cell, and last for cell -1;
    - each node's cell;
    - for each node, the first cell that the likelihood cannot tell from it;
    - the visits with events;
    - the node at the left end of each of those visits' intervals;
    - the node at the right end.
    """
    cdef unsigned char[::1] mark = np.zeros(n_cells + 1, dtype=np.uint8)
    node_array = np.zeros(n_cells + 1, dtype=np.intp)
    ends_array = np.empty((2, n_cells), dtype=np.intp)
    rows_array = np.empty((3, cell.shape[0]), dtype=np.intp)
    cdef Py_ssize_t[::1] node = node_array
    cdef Py_ssize_t[:, ::1] ends = ends_array, rows = rows_array
    cdef Py_ssize_t i, j, k, m = 0, n_rows = 0, first = 0
    with nogil:
        for i in range(exposed.shape[0]):
            if not exposed[i] or offsets[i] == offsets[i + 1]:
                continue
            mark[entry[i] + 1] |= 2
            mark[cell[offsets[i + 1] - 1] + 1] |= 1
            for j in range(offsets[i], offsets[i + 1]):
                if count[j] > 0:
                    rows[0, n_rows] = j
                    rows[1, n_rows] = cell[j - 1] if j > offsets[i] else entry[i]
                    mark[cell[j] + 1] |= 2
                    mark[rows[1, n_rows] + 1] |= 1
                    n_rows += 1
        if keep_last:
            mark[n_cells] |= 2
        for k in range(n_cells):
            if mark[k + 1] & 2:
                ends[0, m], ends[1, m] = k, first
                m += 1
            if mark[k + 1]:
                first = k + 1
            node[k] = m
        for k in range(n_rows):
            rows[1, k] = node[rows[1, k]] if rows[1, k] >= 0 else 0
            rows[2, k] = node[cell[rows[0, k]]] if cell[rows[0, k]] >= 0 else 0
    return node_array, ends_array[0, :m], ends_array[1, :m], *rows_array[:, :n_rows]


def spread(const double[::1] mass, const Py_ssize_t[::1] last, const Py_ssize_t[::1] first,
           Py_ssize_t n_cells):
    """The mean function on the whole grid, with each node's mass shared evenly by its cells."""
    result = np.empty(n_cells)
    cdef double[::1] out = result
    cdef Py_ssize_t j, k = 0
    cdef double level = 0
    with nogil:
        for j in range(mass.shape[0]):
            while k < last[j]:
                out[k] = level + mass[j] * max(k + 1 - first[j], 0) / (last[j] + 1 - first[j])
                k += 1
            level += mass[j]
        while k < n_cells:
            out[k] = level
            k += 1
    return result


def stabbing_nodes(const Py_ssize_t[::1] left, const Py_ssize_t[::1] right, Py_ssize_t m):
    """Mark the fewest of `m` masses such that every interval which has a node contains one."""
    cdef Py_ssize_t[::1] latest = np.full(m + 1, -1, dtype=np.intp)
    result = np.zeros(m, dtype=np.uint8)
    cdef unsigned char[::1] chosen = result
    cdef Py_ssize_t k, last = 0
    with nogil:
        for k in range(left.shape[0]):
            if left[k] < right[k]:
                latest[right[k]] = max(latest[right[k]], left[k])
        for k in range(1, m + 1):
            if latest[k] >= last:
                chosen[k - 1], last = True, k
    return result.view(bool)


def renumbered(const int[::1] number, const Py_ssize_t[::1] left, const Py_ssize_t[::1] right):
    """The intervals' ends under a new numbering of the nodes."""
    result = np.empty((2, left.shape[0]), dtype=np.intp)
    cdef Py_ssize_t[:, ::1] ends = result
    cdef Py_ssize_t k
    with nogil:
        for k in range(left.shape[0]):
            ends[0, k], ends[1, k] = number[left[k]], number[right[k]]
    return result


def merged_intervals(const int[::1] number, const Py_ssize_t[::1] left,
                     const Py_ssize_t[::1] right, const double[::1] count):
    """Renumber the intervals' ends, and merge equal ones. Return their two ends and counts."""
    cdef Py_ssize_t size = number[number.shape[0] - 1] + 1, k, a, b, m = 0
    cdef double[::1] table = np.zeros(size * (size + 1) // 2)
    result = np.empty((2, left.shape[0] + 1), dtype=np.intp)
    cdef Py_ssize_t[:, ::1] ends = result
    with nogil:
        for k in range(left.shape[0]):
            if k + AHEAD < left.shape[0]:
                PREFETCH(&number[left[k + AHEAD]], 0)
            b = number[right[k]]
            table[b * (b + 1) // 2 + number[left[k]]] += count[k]
        k = 0
        for b in range(size):
            for a in range(b + 1):
                ends[0, m], ends[1, m], table[m] = a, b, table[k]
                m += table[m] > 0
                k += 1
    return result[0, :m], result[1, :m], np.asarray(table[:m])

"""Exact line searches among few walls, all of which are tried at every step.

A wall is the set of directions that tie a pair of units. Pairs whose covariates differ in the
same proportions share one, so discrete covariates have far fewer walls than pairs.
"""

import numpy as np

from libc.math cimport copysign
from libc.stdint cimport uint32_t
from libc.string cimport memset

from .breakpoints cimport Point, reserve
from .climb cimport Climber

cdef extern from "vector.h" nogil:
    enum: CHUNK
    uint32_t project_walls(const double*, const double*, Py_ssize_t, const double*, double, double*)
    int lowest_bit(uint32_t)


cdef class WallClimber(Climber):
    """A climber that tracks the signed distance of its direction from every wall.

    For `walls`, see rank/_estimation/walls.py.
    """

    cdef const double[:, ::1] net
    cdef const Py_ssize_t[::1] above, below, wall_of
    # In chunks of walls, the last padded with zeros; (n_chunks, p, CHUNK)
    cdef const double[:, :, ::1] normals
    # For each wall: what its positive side earns over the other, β's signed distance from it, and
    # that distance's slope along the tangent.
    cdef double[::1] weight, side, slope

    def __init__(self, walls, const double[:, ::1] net):
        n_walls, p = walls.normals.shape
        super().__init__(net.shape[0], p)
        self.net = net
        self.above = walls.above
        self.below = walls.below
        self.wall_of = walls.wall_of
        padded = np.vstack([walls.normals, np.zeros((-n_walls % int(CHUNK), p))])
        self.normals = padded.reshape(-1, CHUNK, p).transpose(0, 2, 1).copy()
        self.weight, self.side, self.slope = np.zeros((3, len(padded)))
        reserve(&self.work.points, len(padded))

    cdef void weigh(self) noexcept nogil:
        cdef Py_ssize_t pair
        memset(&self.weight[0], 0, self.weight.shape[0] * sizeof(double))
        for pair in range(self.wall_of.shape[0]):
            self.weight[self.wall_of[pair]] += self.net[self.above[pair], self.below[pair]]

    cdef double height(self, const double* beta) except? -1 nogil:
        cdef Py_ssize_t m
        cdef double total = 0
        self.stand(beta)
        for m in range(self.side.shape[0]):
            total += copysign(0.5, self.side[m]) * self.weight[m]
        return total

    cdef void stand(self, const double* beta) noexcept nogil:
        cdef Py_ssize_t chunk
        for chunk in range(self.normals.shape[0]):
            project_walls(&self.normals[chunk, 0, 0], beta, self.p, &self.slope[chunk * CHUNK], 0,
                          &self.side[chunk * CHUNK])

    cdef int cross(self, double reach) except -1 nogil:
        cdef Py_ssize_t chunk, m
        cdef uint32_t hits
        cdef const double* side = &self.side[0]
        cdef const double* weight = &self.weight[0]
        cdef double* slope = &self.slope[0]
        cdef Point* out = self.work.points.data
        for chunk in range(self.normals.shape[0]):
            hits = project_walls(&self.normals[chunk, 0, 0], self.tangent, self.p,
                                 side + chunk * CHUNK, reach, slope + chunk * CHUNK)
            while hits:
                m = chunk * CHUNK + lowest_bit(hits)
                hits &= hits - 1
                out.key = -side[m] / slope[m]
                out.gain = copysign(1, slope[m]) * weight[m]
                out += weight[m] != 0
        self.work.points.size = out - self.work.points.data
        return 1

    cdef void follow(self, double step, double shrink) noexcept nogil:
        cdef Py_ssize_t m
        cdef double* side = &self.side[0]
        cdef const double* slope = &self.slope[0]
        for m in range(self.side.shape[0]):
            side[m] = (side[m] + step * slope[m]) * shrink

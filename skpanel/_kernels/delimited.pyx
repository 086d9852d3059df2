"""Whether delimited text is regular enough for any parser to cut it into the same cells."""

import numpy as np

cdef enum:
    NEWLINE = 10
    QUOTE = 34
    POINT = 46


cdef inline bint may_touch_quote(unsigned char byte, unsigned char delimiter) noexcept nogil:
    return byte == delimiter or byte == NEWLINE or byte == QUOTE


def survey(const unsigned char[::1] text, unsigned char delimiter, Py_ssize_t width,
           Py_ssize_t too_long):
    """Count the lines of a regular table, and describe its columns.

    Return the number of lines, whether each column contains a full stop, and each column's total
    length in bytes. Return None unless each line has `width` cells, every cell is shorter than
    `too_long`, and any quotes enclose whole cells. The text must not end in a newline.
    """
    points, lengths = np.zeros(width, dtype=np.uint8), np.zeros(width, dtype=np.intp)
    cdef unsigned char[::1] has_point = points
    cdef Py_ssize_t[::1] n_bytes = lengths
    cdef Py_ssize_t i, outside, n = text.shape[0], first = 0, column = 0, n_rows = 0
    cdef unsigned char byte
    cdef bint is_quoted = False
    with nogil:
        for i in range(n + 1):
            byte = text[i] if i < n else NEWLINE
            # Digits and letters, which are most of the text.
            if byte > POINT and byte != delimiter:
                continue
            if byte == QUOTE:
                outside = i + 1 if is_quoted else i - 1
                if 0 <= outside < n and not may_touch_quote(text[outside], delimiter):
                    break
                is_quoted = not is_quoted
            elif byte == NEWLINE or (byte == delimiter and not is_quoted):
                if is_quoted or i - first >= too_long or (byte == NEWLINE) != (column == width - 1):
                    break
                n_bytes[column] += i - first
                first = i + 1
                n_rows += byte == NEWLINE
                column = 0 if byte == NEWLINE else column + 1
            elif byte == POINT:
                has_point[column] = True
    return (n_rows, points.view(bool), lengths) if first > n else None

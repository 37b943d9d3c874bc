// SPDX-License-Identifier: LGPL-3.0-or-later
/**
 * @file copy_range.c
 * @brief Arithmetic on the ranges of a copy, and finding their holes
 */

#include <string.h>
#include <sys/param.h>

#include "copy_range.h"

/**
 * @brief The length of a source range; a count of 0 means to the end
 *
 * @return false if the range is not within a file of @a size bytes
 */
bool copy_range_resolve(uint64_t offset, uint64_t count, uint64_t size,
			uint64_t *length)
{
	if (offset > size || count > size - offset)
		return false;

	*length = count != 0 ? count : size - offset;
	return true;
}

/** Does the range end by @a max_offset, and within an off_t? */
bool copy_range_fits(uint64_t offset, uint64_t length, uint64_t max_offset)
{
	max_offset = MIN(max_offset, INT64_MAX);
	return offset <= max_offset && length <= max_offset - offset;
}

bool copy_ranges_overlap(uint64_t a, uint64_t b, uint64_t length)
{
	return (a > b ? a - b : b - a) < length;
}

/* Bytes from @a at of whole blocks that all are, or all are not, zeros */
static size_t span(const char *buf, size_t length, uint64_t offset, size_t at,
		   bool zeros)
{
	size_t pos = at;

	while (pos < length) {
		size_t n =
			MIN(length - pos,
			    COPY_ZERO_BLOCK - (offset + pos) % COPY_ZERO_BLOCK);

		if (zeros != (buf[pos] == 0 &&
			      memcmp(buf + pos, buf + pos + 1, n - 1) == 0))
			break;
		pos += n;
	}
	return pos - at;
}

/**
 * @brief The run that a buffer begins with: zeros worth a hole, or data
 *
 * Zeros at either end of the buffer count however few, as they may be part of
 * a longer run.
 *
 * @param offset  Where the buffer goes in the destination, for alignment
 */
size_t copy_next_run(const char *buf, size_t length, uint64_t offset,
		     bool *zeros)
{
	size_t pos = span(buf, length, offset, 0, true);

	*zeros = pos != 0;
	while (!*zeros && pos < length) {
		size_t gap;

		pos += span(buf, length, offset, pos, false);
		gap = span(buf, length, offset, pos, true);
		if (gap >= COPY_ZERO_RUN || pos + gap == length)
			break;
		pos += gap;
	}
	return pos;
}

/*
 * No data follows the offset. That is a hole only as far as the file reaches,
 * and only if the file was not cut and written again while we asked.
 */
static bool trailing_hole(const struct copy_probe *probe, uint64_t offset,
			  uint64_t *end)
{
	struct copy_stamp before, after;

	if (!probe->stamp(probe->file, &before) ||
	    probe->seek(probe->file, false, offset, end) != COPY_SEEK_NONE ||
	    !probe->stamp(probe->file, &after))
		return false;

	*end = after.size;
	return before.size == after.size && before.change == after.change &&
	       after.size > offset;
}

static struct copy_extent find_extent(const struct copy_probe *probe,
				      uint64_t offset)
{
	/* Reading is always right, and it reports what a seek only hints. */
	struct copy_extent doubt = { offset + COPY_DOUBT_LENGTH, false };
	uint64_t end = 0;
	enum copy_seek seek = probe->seek(probe->file, true, offset, &end);

	if (seek == COPY_SEEK_UNSUPPORTED)
		return (struct copy_extent){ UINT64_MAX, false };
	if (seek != COPY_SEEK_FOUND || end < offset)
		return doubt;
	if (end > offset)
		return (struct copy_extent){ end, false };

	seek = probe->seek(probe->file, false, offset, &end);
	if ((seek == COPY_SEEK_FOUND && end > offset) ||
	    (seek == COPY_SEEK_NONE && trailing_hole(probe, offset, &end)))
		return (struct copy_extent){ end, true };
	return doubt;
}

/**
 * @brief How much of a range, from its start, is all data or all hole
 *
 * Data may be reported where there is a hole, never the reverse.
 *
 * @param extent  Kept between calls and zero at first: a seek can cost as much
 *                as the file is long, so known data is not asked about again
 *
 * @return At least 1 and at most @a length; extent->hole says of which
 */
uint64_t copy_next_extent(const struct copy_probe *probe, uint64_t offset,
			  uint64_t length, struct copy_extent *extent)
{
	if (extent->hole || extent->end <= offset)
		*extent = find_extent(probe, offset);
	return MIN(length, extent->end - offset);
}

// SPDX-License-Identifier: LGPL-3.0-or-later
/* The memory and the log that the codecs expect of a running server */

#include "fuzz.h"

static void *allocate(size_t size, const char *file, int line, const char *func)
{
	return malloc(size);
}

static void *allocate_zeros(size_t count, size_t size, const char *file,
			    int line, const char *func)
{
	return calloc(count, size);
}

static void release(void *memory, size_t size)
{
	free(memory);
}

// NOLINTNEXTLINE(bugprone-reserved-identifier): ntirpc's name
tirpc_pkg_params __ntirpc_pkg_params = {
	.malloc_ = allocate,
	.calloc_ = allocate_zeros,
	.free_size_ = release,
};

/* Every level is NIV_NULL, so nothing is logged. */
static log_levels_t levels[COMPONENT_COUNT];
log_levels_t *component_log_level = levels;

void DisplayLogComponentLevel(log_components_t component, const char *file,
			      int line, const char *function,
			      log_levels_t level, const char *format, ...)
{
	fuzz_fail(format, file, line);
}

void LogMallocFailure(const char *file, int line, const char *function,
		      const char *allocator)
{
	fuzz_fail(allocator, file, line);
}

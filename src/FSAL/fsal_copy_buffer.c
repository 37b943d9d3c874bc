// SPDX-License-Identifier: LGPL-3.0-or-later
/**
 * @file fsal_copy_buffer.c
 * @brief A worker's buffers
 *
 * The worker keeps them from step to step, as faulting in new pages would
 * cost as much as the copy. Only those that it has used take memory.
 */

#include "config.h"

#include <sys/mman.h>

#include "fsal_copy.h"

#define HUGE_PAGE ((size_t)2 << 20)
#define BUFFERS_SIZE (FSAL_COPY_BUFFERS * FSAL_COPY_PIECE)

static pthread_once_t key_once = PTHREAD_ONCE_INIT;
static pthread_key_t key;

static void make_key(void)
{
	if (pthread_key_create(&key, gsh_free) != 0)
		LogFatal(COMPONENT_FSAL, "No thread key for copy buffers");
}

/** FSAL_COPY_PIECE bytes, aligned for direct I/O, until the step returns */
char *fsal_copy_buffer(unsigned int index)
{
	char *buffers;

	pthread_once(&key_once, make_key);
	buffers = pthread_getspecific(key);
	if (buffers == NULL) {
		buffers = gsh_malloc_aligned(HUGE_PAGE, BUFFERS_SIZE);
		(void)madvise(buffers, BUFFERS_SIZE, MADV_HUGEPAGE);
		pthread_setspecific(key, buffers);
	}
	return buffers + index * FSAL_COPY_PIECE;
}

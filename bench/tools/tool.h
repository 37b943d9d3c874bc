/* SPDX-License-Identifier: LGPL-3.0-or-later */
/* What the benchmark's programs share. They exit on any error. */

#ifndef TOOL_H
#define TOOL_H

#include <err.h>
#include <errno.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <time.h>
#include <unistd.h>

#define MIB ((size_t)1 << 20)
#define MAX_THREADS 64

static inline double now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec + time.tv_nsec / 1e9;
}

static inline long must(long result, const char *what)
{
	if (result < 0)
		err(1, "%s", what);
	return result;
}

static inline size_t number(const char *text)
{
	char *end;
	size_t value = strtoull(text, &end, 10);

	if (end == text || *end != '\0')
		errx(2, "not a number: %s", text);
	return value;
}

/* Zeroed, in huge pages where possible: they make direct I/O cheaper. */
static inline void *buffer_of(size_t size)
{
	size_t whole = roundup(size, 2 * MIB);
	void *buffer = aligned_alloc(2 * MIB, whole);

	if (buffer == NULL)
		errx(1, "out of memory");
	(void)madvise(buffer, whole, MADV_HUGEPAGE);
	return memset(buffer, 0, whole);
}

/* Each thread gets a pointer to its index, a size_t. */
static inline void run_threads(size_t count, void *(*work)(void *))
{
	pthread_t threads[MAX_THREADS];
	size_t indexes[MAX_THREADS];

	if (count == 0 || count > MAX_THREADS)
		errx(2, "1 to %d threads", MAX_THREADS);
	for (size_t i = 0; i < count; i++) {
		indexes[i] = i;
		if (pthread_create(&threads[i], NULL, work, &indexes[i]) != 0)
			errx(1, "no thread");
	}
	for (size_t i = 0; i < count; i++)
		pthread_join(threads[i], NULL);
}

#endif

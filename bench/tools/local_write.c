// SPDX-License-Identifier: LGPL-3.0-or-later
/*
 * Fill a file until durable as fast as a plain program can, and print the
 * seconds taken. The destination is preallocated; the threads take its pieces
 * in turn. HOW is one of:
 *
 *   range     copy_file_range(), starting writeback after each piece
 *   mapped    direct writes from a mapping of the source
 *   direct    direct reads and direct writes
 *   pattern, pattern-direct
 *             numbered blocks, through the page cache or past it
 */

#define _GNU_SOURCE /* NOLINT(bugprone-reserved-identifier) */

#include <arpa/inet.h>
#include <fcntl.h>
#include <stdatomic.h>

#include "tool.h"

#define PIECE (4 * MIB)

/* A block has its number at 0 and the pattern after it. */
#define BLOCK 4096
#define PATTERN_AT 8

static int src = -1, dst;
static size_t size;
static char *mapping;
static const char *pattern;
static atomic_size_t next;

static void write_piece(const char *data, off_t at)
{
	if (must(pwrite(dst, data, PIECE, at), "write") != PIECE)
		errx(1, "short write");
}

static void by_range(char *buffer, off_t at)
{
	off_t from = at, to = at, end = at + PIECE;

	(void)buffer;
	while (to < end)
		if (copy_file_range(src, &from, dst, &to, end - to, 0) <= 0)
			err(1, "copy_file_range");
}

static void by_mapping(char *buffer, off_t at)
{
	(void)buffer;
	write_piece(mapping + at, at);
}

static void by_reading(char *buffer, off_t at)
{
	if (must(pread(src, buffer, PIECE, at), "read") != PIECE)
		errx(1, "short read");
	write_piece(buffer, at);
}

static void by_pattern(char *buffer, off_t at)
{
	size_t length = strlen(pattern);

	for (size_t offset = 0; offset < PIECE; offset += BLOCK) {
		uint32_t index = htonl((at + offset) / BLOCK);

		memcpy(buffer + offset, &index, sizeof(index));
		/* NOLINTNEXTLINE(bugprone-not-null-terminated-result) */
		memcpy(buffer + offset + PATTERN_AT, pattern, length);
	}
	write_piece(buffer, at);
}

static const struct method {
	const char *name;
	void (*piece)(char *buffer, off_t at);
	bool buffer;
	int src_flags, dst_flags;
} methods[] = {
	{ "range", by_range, false, 0, 0 },
	{ "mapped", by_mapping, false, 0, O_DIRECT },
	{ "direct", by_reading, true, O_DIRECT, O_DIRECT },
	{ "pattern", by_pattern, true, 0, 0 },
	{ "pattern-direct", by_pattern, true, 0, O_DIRECT },
}, *method;

static void *work(void *index)
{
	char *buffer = method->buffer ? buffer_of(PIECE) : NULL;
	size_t at;

	(void)index;
	while ((at = atomic_fetch_add(&next, PIECE)) < size) {
		method->piece(buffer, at);
		if (method->dst_flags != O_DIRECT)
			must(sync_file_range(dst, at, PIECE,
					     SYNC_FILE_RANGE_WRITE),
			     "sync_file_range");
	}
	free(buffer);
	return NULL;
}

static void open_source(const char *path)
{
	src = must(open(path, O_RDONLY | method->src_flags), path);
	(void)posix_fadvise(src, 0, 0, POSIX_FADV_SEQUENTIAL);
	if (method->piece != by_mapping)
		return;

	mapping = mmap(NULL, size, PROT_READ, MAP_SHARED, src, 0);
	if (mapping == MAP_FAILED)
		err(1, "mmap");
	(void)madvise(mapping, size, MADV_SEQUENTIAL);
}

int main(int argc, char **argv)
{
	double start = now();

	if (argc != 6)
		errx(2,
		     "usage: local_write HOW THREADS BYTES SOURCE|PATTERN FILE");
	for (size_t i = 0; i < sizeof(methods) / sizeof(methods[0]); i++)
		if (strcmp(argv[1], methods[i].name) == 0)
			method = &methods[i];
	size = number(argv[3]);
	pattern = argv[4];
	if (method == NULL || size % PIECE != 0)
		errx(2, "no such method, or not whole pieces");

	if (method->piece != by_pattern)
		open_source(argv[4]);
	else if (strlen(pattern) > BLOCK - PATTERN_AT)
		errx(2, "the pattern is too long");
	dst = must(open(argv[5], O_WRONLY | method->dst_flags), argv[5]);
	must(fallocate(dst, 0, 0, size), "fallocate");
	run_threads(number(argv[2]), work);
	must(fsync(dst), "fsync");
	printf("%f\n", now() - start);
	return 0;
}

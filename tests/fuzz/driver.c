// SPDX-License-Identifier: LGPL-3.0-or-later
/*
 * Joins a target to libFuzzer. A first argument that is no file is the corpus
 * folder, and the seeds are written to it.
 */

#include "fuzz.h"

#include <sys/stat.h>

static const char *corpus;
static uint32_t seed[SEED_MAX / sizeof(uint32_t)];
static size_t seed_length;

void fuzz_fail(const char *condition, const char *file, int line)
{
	fprintf(stderr, "%s:%d: not so: %s\n", file, line, condition);
	abort();
}

static bool parse(const uint8_t *data, size_t size)
{
	uint32_t choice;
	char *record;
	bool accepted;

	if (size <= sizeof(choice))
		return false;

	size -= sizeof(choice);
	record = malloc(size);
	require(record != NULL);
	memcpy(&choice, data, sizeof(choice));
	memcpy(record, data + sizeof(choice), size);
	accepted = fuzz_parse(ntohl(choice), record, size);
	free(record);
	return accepted;
}

void seed_begin(uint32_t choice)
{
	memset(seed, 0, sizeof(seed));
	seed_length = 0;
	SEED(choice);
}

void seed_words(const uint32_t *words, size_t count)
{
	require((seed_length + count) * sizeof(*seed) <= SEED_MAX);
	while (count-- != 0)
		seed[seed_length++] = htonl(*words++);
}

static void *seed_counted(uint32_t length)
{
	void *bytes;

	SEED(length);
	bytes = seed + seed_length;
	seed_length += RNDUP(length) / sizeof(*seed);
	require(seed_length * sizeof(*seed) <= SEED_MAX);
	return bytes;
}

void seed_text(const char *text)
{
	uint32_t length = strlen(text);

	memcpy(seed_counted(length), text, length);
}

void seed_filler(uint32_t length)
{
	memset(seed_counted(length), 'x', length);
}

size_t seed_open_counted(void)
{
	SEED(0);
	return seed_length;
}

void seed_close_counted(size_t opened)
{
	seed[opened - 1] = htonl((seed_length - opened) * sizeof(*seed));
}

/* A seed that is refused would leave the fuzzer at the parser's door. */
void seed_end(void)
{
	static int number;
	char path[PATH_MAX];
	FILE *file;

	require(parse((uint8_t *)seed, seed_length * sizeof(*seed)));
	snprintf(path, sizeof(path), "%s/seed-%d", corpus, number++);
	file = fopen(path, "w");
	require(file != NULL);
	require(fwrite(seed, sizeof(*seed), seed_length, file) == seed_length);
	require(fclose(file) == 0);
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
	struct stat st;

	if (*argc < 2 || (*argv)[1][0] == '-')
		return 0;

	corpus = (*argv)[1];
	if (mkdir(corpus, 0777) == 0 ||
	    (stat(corpus, &st) == 0 && S_ISDIR(st.st_mode)))
		fuzz_seeds();
	return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	parse(data, size);
	return 0;
}

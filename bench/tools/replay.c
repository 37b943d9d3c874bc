// SPDX-License-Identifier: LGPL-3.0-or-later
/*
 * Send COMPOUNDs that the caller has encoded, and print the seconds taken.
 *
 * SCRIPT holds each request as its number of operations, their length and
 * their bytes. It is played PASSES times, with DEPTH requests in flight.
 * REPLIES gets the last reply to each: its length, and its bytes.
 *
 * With 0 passes it is a probe: until its input ends, it sends one request at a
 * time with a pause between, and prints the index and the seconds of each.
 */

#include <fcntl.h>
#include <poll.h>

#include "slots.h"

#define MAX_REQUESTS 65536
#define PAUSE_US 250

static struct request {
	uint32_t count;
	struct iovec operations, reply;
} requests[MAX_REQUESTS];

static size_t total;
static struct slots slots;

static void load(const char *path)
{
	int fd = must(open(path, O_RDONLY), path);
	size_t size = must(lseek(fd, 0, SEEK_END), path);
	uint8_t *script =
		mmap(NULL, size, PROT_READ, MAP_PRIVATE | MAP_POPULATE, fd, 0);

	if (script == MAP_FAILED)
		err(1, "%s", path);
	for (size_t at = 0; at < size; total++) {
		size_t length = get32(script + at + 4);

		if (total == MAX_REQUESTS)
			errx(2, "too many requests");
		requests[total].count = get32(script + at);
		requests[total].operations =
			(struct iovec){ script + at + 8, length };
		at += 8 + length;
	}
}

static void send_request(size_t index)
{
	slots_send(&slots, index, requests[index].count,
		   requests[index].operations, (struct iovec){ NULL, 0 });
}

static void keep_reply(void)
{
	struct iovec *kept = &requests[slots_receive(&slots)].reply;

	kept->iov_len = slots.reply_size - STATUS_AT;
	kept->iov_base = realloc(kept->iov_base, kept->iov_len);
	if (kept->iov_base == NULL)
		errx(1, "out of memory");
	memcpy(kept->iov_base, slots.reply + STATUS_AT, kept->iov_len);
}

static void play(size_t passes)
{
	double start = now();

	for (size_t i = 0; i < passes * total; i++) {
		if (slots_full(&slots))
			keep_reply();
		send_request(i % total);
	}
	while (slots.busy)
		keep_reply();
	printf("%f\n", now() - start);
}

static void probe(void)
{
	struct pollfd input = { .fd = STDIN_FILENO, .events = POLLIN };

	puts("ready");
	fflush(stdout);
	for (size_t i = 0; poll(&input, 1, 0) == 0; i = (i + 1) % total) {
		double start = now();

		send_request(i);
		keep_reply();
		printf("%zu %.7f\n", i, now() - start);
		usleep(PAUSE_US);
	}
}

static void save(const char *path)
{
	FILE *file = fopen(path, "w");

	if (file == NULL)
		err(1, "%s", path);
	for (size_t i = 0; i < total; i++) {
		struct iovec *kept = &requests[i].reply;
		uint8_t word[4];

		put32(word, kept->iov_len);
		fwrite(word, 1, sizeof(word), file);
		if (kept->iov_len != 0)
			fwrite(kept->iov_base, 1, kept->iov_len, file);
	}
	must(fclose(file), path);
}

int main(int argc, char **argv)
{
	if (argc != 7)
		errx(2,
		     "usage: replay PORT SESSION SCRIPT REPLIES DEPTH PASSES");
	load(argv[3]);
	slots_open(&slots, argv[1], argv[2], 0, number(argv[5]));
	if (number(argv[6]) == 0)
		probe();
	else
		play(number(argv[6]));
	save(argv[4]);
	return 0;
}

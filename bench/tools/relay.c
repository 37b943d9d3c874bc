// SPDX-License-Identifier: LGPL-3.0-or-later
/*
 * Copy a file through the client, with pipelined READs and unstable WRITEs of
 * 1 MiB, and print the seconds taken. The caller sends the COMMIT.
 *
 * Each lane is a thread with a connection to each side and a part of the file.
 */

#include "slots.h"

#define OP_PUTFH 22
#define OP_READ 25
#define OP_WRITE 38
#define UNSTABLE4 0
#define MAX_HANDLE 128
#define STATEID_BYTES 16

/* PUTFH's result, then the next one's opcode and status */
#define BODY_AT (RESULTS_AT + 16)

struct side {
	uint8_t handle[MAX_HANDLE], stateid[STATEID_BYTES];
	size_t handle_size;
	struct slots lanes[MAX_THREADS];
};

static struct side source, destination;
static size_t blocks, lanes;

static void side_open(struct side *side, char **words)
{
	size_t depth = number(words[4]);

	side->handle_size = from_hex(words[2], side->handle, MAX_HANDLE);
	from_hex(words[3], side->stateid, STATEID_BYTES);
	for (size_t i = 0; i < lanes; i++)
		slots_open(&side->lanes[i], words[0], words[1], i * depth,
			   depth);
}

/* A WRITE of @data, or without it a READ */
static void send_block(struct side *side, size_t lane, uint64_t block,
		       void *data)
{
	uint8_t operations[MAX_HANDLE + 64], *at = operations;
	uint64_t offset = block * MIB;

	at = put32(put32(at, OP_PUTFH), side->handle_size);
	memcpy(at, side->handle, roundup(side->handle_size, 4));
	at += roundup(side->handle_size, 4);
	at = put32(at, data ? OP_WRITE : OP_READ);
	memcpy(at, side->stateid, STATEID_BYTES);
	at = put32(put32(at + STATEID_BYTES, offset >> 32), offset);
	if (data)
		at = put32(at, UNSTABLE4);
	at = put32(at, MIB);
	slots_send(&side->lanes[lane], block, 2,
		   (struct iovec){ operations, at - operations },
		   (struct iovec){ data, data ? MIB : 0 });
}

static void finish_write(struct slots *writes)
{
	slots_receive(writes);
	if (get32(writes->reply + BODY_AT) != MIB)
		errx(1, "short WRITE");
}

static void *run_lane(void *index)
{
	size_t lane = *(size_t *)index;
	struct slots *reads = &source.lanes[lane];
	struct slots *writes = &destination.lanes[lane];
	size_t next = blocks * lane / lanes, end = blocks * (lane + 1) / lanes;

	while (next < end && !slots_full(reads))
		send_block(&source, lane, next++, NULL);

	while (reads->busy) {
		uint64_t block = slots_receive(reads);

		if (get32(reads->reply + BODY_AT + 4) != MIB)
			errx(1, "short READ");
		if (next < end)
			send_block(&source, lane, next++, NULL);
		if (slots_full(writes))
			finish_write(writes);
		send_block(&destination, lane, block,
			   reads->reply + BODY_AT + 8);
	}

	while (writes->busy)
		finish_write(writes);
	return NULL;
}

int main(int argc, char **argv)
{
	double start;

	if (argc != 13)
		errx(2, "usage: relay MIBS LANES, then for each side "
			"PORT SESSION HANDLE STATEID DEPTH");
	blocks = number(argv[1]);
	lanes = number(argv[2]);
	side_open(&source, argv + 3);
	side_open(&destination, argv + 8);

	start = now();
	run_threads(lanes, run_lane);
	printf("%f\n", now() - start);
	return 0;
}

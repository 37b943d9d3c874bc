/* SPDX-License-Identifier: LGPL-3.0-or-later */
/*
 * Pipelined COMPOUNDs on some slots of an unused NFSv4.2 session, which the
 * caller of the program has made. Any status but NFS4_OK is fatal.
 */

#ifndef SLOTS_H
#define SLOTS_H

#include <sys/uio.h>

#include "net.h"

#define MAX_SLOTS 64
#define SESSION_BYTES 16
#define LAST_FRAGMENT 0x80000000U
#define OP_SEQUENCE 53

/* In a reply: the COMPOUND's status, and the result after SEQUENCE's */
#define STATUS_AT 24
#define RESULTS_AT 80
#define MAX_REPLY (MIB + 4096)

struct slots {
	int fd;
	uint8_t session[SESSION_BYTES];
	uint32_t first, count, busy;
	uint32_t free[MAX_SLOTS], seqid[MAX_SLOTS];
	uint64_t tag[MAX_SLOTS];
	uint8_t *reply; /* the latest */
	size_t reply_size;
};

static inline uint32_t get32(const uint8_t *at)
{
	uint32_t word;

	memcpy(&word, at, sizeof(word));
	return ntohl(word);
}

static inline uint8_t *put32(uint8_t *at, uint32_t value)
{
	uint32_t word = htonl(value);

	memcpy(at, &word, sizeof(word));
	return at + sizeof(word);
}

static inline size_t from_hex(const char *text, uint8_t *bytes, size_t room)
{
	size_t size = strlen(text) / 2;

	if (size > room)
		errx(2, "too long: %s", text);
	for (size_t i = 0; i < size; i++) {
		char pair[] = { text[2 * i], text[2 * i + 1], '\0' };

		bytes[i] = strtoul(pair, NULL, 16);
	}
	return size;
}

/* Use @count slots from @first on, over a new connection. */
static inline void slots_open(struct slots *self, const char *port,
			      const char *session, size_t first, size_t count)
{
	if (count == 0 || first + count > MAX_SLOTS)
		errx(2, "1 to %d slots", MAX_SLOTS);
	*self = (struct slots){
		.fd = connect_to(number(port)),
		.first = first,
		.count = count,
		.reply = buffer_of(MAX_REPLY),
	};
	from_hex(session, self->session, SESSION_BYTES);
	for (size_t i = 0; i < count; i++)
		self->free[i] = first + i;
}

static inline bool slots_full(const struct slots *self)
{
	return self->busy == self->count;
}

/* Send SEQUENCE and @count operations, which @data ends. Needs a free slot. */
static inline void slots_send(struct slots *self, uint64_t tag, uint32_t count,
			      struct iovec operations, struct iovec data)
{
	/* CALL, RPC 2, NFS 4 COMPOUND, AUTH_SYS as root, no tag, minor 2 */
	static const uint32_t fixed[] = { 0, 2, 100003, 4, 1, 1, 20, 0,
					  0, 0, 0,	0, 0, 0, 0,  2 };
	uint32_t slot = self->free[self->busy++];
	uint32_t seqid = ++self->seqid[slot];
	uint8_t header[128], *at = header + 4;
	struct iovec parts[] = { { header, 0 }, operations, data };
	size_t size;

	self->tag[slot] = tag;
	at = put32(at, seqid * MAX_SLOTS + slot);
	for (size_t i = 0; i < sizeof(fixed) / sizeof(fixed[0]); i++)
		at = put32(at, fixed[i]);
	at = put32(put32(at, count + 1), OP_SEQUENCE);
	memcpy(at, self->session, SESSION_BYTES);
	at = put32(put32(at + SESSION_BYTES, seqid), slot);
	at = put32(put32(at, self->first + self->count - 1), false);

	parts[0].iov_len = at - header;
	size = parts[0].iov_len + operations.iov_len + data.iov_len;
	put32(header, LAST_FRAGMENT | (size - 4));
	if ((size_t)must(writev(self->fd, parts, 3), "send") != size)
		errx(1, "short send");
}

static inline void receive_all(int fd, void *into, size_t size)
{
	if ((size_t)must(recv(fd, into, size, MSG_WAITALL), "recv") != size)
		errx(1, "the server hung up");
}

/* Wait for any reply, and return its request's tag. */
static inline uint64_t slots_receive(struct slots *self)
{
	uint32_t mark, slot;

	self->reply_size = 0;
	do {
		uint8_t word[4] = { 0 };
		size_t size;

		receive_all(self->fd, word, sizeof(word));
		mark = get32(word);
		size = mark & ~LAST_FRAGMENT;
		if (self->reply_size + size > MAX_REPLY)
			errx(1, "oversized reply");
		receive_all(self->fd, self->reply + self->reply_size, size);
		self->reply_size += size;
	} while (!(mark & LAST_FRAGMENT));

	if (self->reply_size < RESULTS_AT || get32(self->reply + STATUS_AT))
		errx(1, "status %u in a reply of %zu bytes",
		     get32(self->reply + STATUS_AT), self->reply_size);

	slot = get32(self->reply) % MAX_SLOTS;
	self->free[--self->busy] = slot;
	return self->tag[slot];
}

#endif

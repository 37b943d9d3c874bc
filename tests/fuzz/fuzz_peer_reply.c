// SPDX-License-Identifier: LGPL-3.0-or-later
/* A source server's reply to each call of the pulling client */

#include "fuzz.h"

#include "peer_wire.h"

#define XID 77
#define SLOT 3
#define SEQUENCE 9
#define SESSION 0x61616161, 0x62626262, 0x63636363, 0x64646464
#define SEQUENCE_OK \
	NFS4_OP_SEQUENCE, NFS4_OK, SESSION, SEQUENCE, SLOT, 15, 15, 0
#define ON_FILE SEQUENCE_OK, NFS4_OP_PUTFH, NFS4_OK
#define CHANNEL 0, 4096, 65536, 4096, 8, 4, 0

/* The low byte of the choice is the call, and the rest what a READ asks for. */
#define CHOICE(op, count) ((op) | (count) << 8)

static void check_read(const struct peer_call *call,
		       const struct peer_reply *reply, const char *record,
		       size_t size)
{
	require(reply->data >= record && reply->data <= record + size);
	require(reply->length <= (size_t)(record + size - reply->data));
	require(reply->length <= call->count);
	require(reply->length != 0 || reply->eof);
	require(reply->short_read ==
		(reply->length < call->count && !reply->eof));
}

bool fuzz_parse(uint32_t choice, char *record, size_t size)
{
	struct peer_identity self = { .owner = "" };
	struct peer_call call = { .op = (choice & UINT8_MAX) % PEER_OPS,
				  .xid = XID,
				  .slot = SLOT,
				  .sequence = SEQUENCE,
				  .count = MIN(choice >> 8, PEER_READ_MAX) };
	struct peer_reply reply;

	memcpy(self.session, "aaaabbbbccccdddd", sizeof(self.session));
	if (!peer_decode(&call, &self, record, size, &reply))
		return false;

	require(ntohl(*(uint32_t *)record) == XID);
	if (reply.session_failed)
		require(reply.status != NFS4_OK && peer_op_in_session(call.op));
	if (reply.status != NFS4_OK)
		return true;

	if (call.op == PEER_READ)
		check_read(&call, &reply, record, size);
	if (call.op == PEER_STAT)
		require(reply.size <= INT64_MAX);
	if (call.op == PEER_CREATE_SESSION) {
		require(reply.slots >= 1 && reply.slots <= PEER_SLOTS);
		require(reply.reply_max > PEER_OVERHEAD &&
			reply.reply_max <= PEER_REPLY_MAX);
	}
	return true;
}

static void seed_head(uint32_t choice, nfsstat4 status, uint32_t results)
{
	seed_begin(choice);
	SEED(XID, REPLY, MSG_ACCEPTED, AUTH_NONE, 0, SUCCESS, status);
	seed_text("tag");
	SEED(results);
}

#define SEED_REPLY(choice, status, results, ...) \
	(seed_head(choice, status, results), SEED(__VA_ARGS__), seed_end())

static void seed_read(uint32_t asked, uint32_t given, bool eof)
{
	seed_head(CHOICE(PEER_READ, asked), NFS4_OK, 3);
	SEED(ON_FILE, NFS4_OP_READ, NFS4_OK, eof);
	seed_filler(given);
	seed_end();
}

void fuzz_seeds(void)
{
	SEED_REPLY(PEER_EXCHANGE_ID, NFS4_OK, 1, NFS4_OP_EXCHANGE_ID, NFS4_OK,
		   0, 5, 1, 0, SP4_NONE);
	SEED_REPLY(PEER_CREATE_SESSION, NFS4_OK, 1, NFS4_OP_CREATE_SESSION,
		   NFS4_OK, SESSION, 1, 0, CHANNEL, CHANNEL);
	SEED_REPLY(PEER_DESTROY_SESSION, NFS4_OK, 1, NFS4_OP_DESTROY_SESSION,
		   NFS4_OK);
	SEED_REPLY(PEER_DESTROY_CLIENTID, NFS4_OK, 1, NFS4_OP_DESTROY_CLIENTID,
		   NFS4_OK);
	SEED_REPLY(PEER_GREET, NFS4_OK, 4, SEQUENCE_OK,
		   NFS4_OP_RECLAIM_COMPLETE, NFS4_OK, NFS4_OP_PUTROOTFH,
		   NFS4_OK, NFS4_OP_GETATTR, NFS4_OK, 1,
		   1U << FATTR4_LEASE_TIME, 4, 90);
	SEED_REPLY(PEER_RENEW, NFS4_OK, 1, SEQUENCE_OK);
	SEED_REPLY(PEER_RENEW, NFS4ERR_BADSESSION, 1, NFS4_OP_SEQUENCE,
		   NFS4ERR_BADSESSION);
	SEED_REPLY(PEER_STAT, NFS4_OK, 3, ON_FILE, NFS4_OP_GETATTR, NFS4_OK, 1,
		   1U << FATTR4_CHANGE | 1U << FATTR4_SIZE, 16, 0, 1, 0, 4096);
	SEED_REPLY(PEER_SEEK_DATA, NFS4ERR_NXIO, 3, ON_FILE, NFS4_OP_SEEK,
		   NFS4ERR_NXIO);
	SEED_REPLY(PEER_SEEK_HOLE, NFS4_OK, 3, ON_FILE, NFS4_OP_SEEK, NFS4_OK,
		   true, 0, 4096);
	seed_read(64, 64, false);
	seed_read(PEER_READ_MAX, 13, false);
	seed_read(64, 0, true);
}

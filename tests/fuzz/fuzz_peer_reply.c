// SPDX-License-Identifier: LGPL-3.0-or-later
/* A source server's reply to each call of the pulling client */

#include "fuzz.h"

#include "fake_gss.h"
#include "peer_rpc.h"

#define XID 77
#define GSS_SEQUENCE 5
#define WINDOW 32
#define SLOT 3
#define SEQUENCE 9
#define SESSION 0x61616161, 0x62626262, 0x63636363, 0x64646464
#define SEQUENCE_OK \
	NFS4_OP_SEQUENCE, NFS4_OK, SESSION, SEQUENCE, SLOT, 15, 15, 0
#define ON_FILE SEQUENCE_OK, NFS4_OP_PUTFH, NFS4_OK
#define CHANNEL 0, 4096, 65536, 4096, 8, 4, 0

/*
 * The choice has the call in five bits, then whether it is for a context, two
 * bits of security, what a READ asks for, and whether it is a READ_PLUS.
 */
#define OP_MASK 0x1f
#define FOR_CONTEXT 0x20
#define SECURITY_SHIFT 6
#define CHOICE(op, count) ((op) | (count) << 8)

/* Of the seeds that are being made */
static enum copy_security seed_security;

#define OFFSET 4096
#define PLUS (UINT32_C(1) << 31)

static void check_read(const struct peer_call *call,
		       const struct peer_reply *reply, const char *record,
		       size_t size)
{
	uint64_t covered = 0;
	uint32_t i;

	require(reply->run_count <= (call->plus ? PEER_RUNS_MAX : 1));
	for (i = 0; i < reply->run_count; i++) {
		const struct peer_run *run = &reply->runs[i];

		require(run->length != 0 && run->length <= INT64_MAX - covered);
		covered += run->length;
		require(run->data != NULL || call->plus);
		if (run->data == NULL)
			continue;
		require(run->data >= record && run->data <= record + size);
		require(run->length <= (size_t)(record + size - run->data));
		require(covered <= call->count);
	}
	require(reply->length == covered);
	require(reply->length != 0 || reply->eof);
	require(reply->short_read ==
		(reply->length < call->count && !reply->eof));
}

static bool parse_context(struct peer_auth *auth, struct peer_bytes record)
{
	if (peer_rpc_init_reply(auth, XID, record) != PEER_RPC_OK)
		return false;

	require(fake_gss_proofs == 2 && auth->window != 0);
	require(auth->handle_length != 0 &&
		auth->handle_length <= PEER_HANDLE_MAX);
	return true;
}

/* No reply gets through with fewer proofs than its level asks for. */
static bool parse_rpc(const struct peer_auth *auth, struct peer_bytes *bytes)
{
	const struct peer_rpc_id id = { XID, GSS_SEQUENCE };
	const struct peer_bytes record = *bytes;

	if (peer_rpc_reply(auth, id, bytes) != PEER_RPC_OK)
		return false;

	require(fake_gss_proofs == MIN((int)auth->security, 2));
	require(bytes->at > record.at && (uintptr_t)bytes->at % 4 == 0);
	require(bytes->at + bytes->length <= record.at + record.length);
	if (auth->security >= COPY_SECURITY_KRB5I)
		require(ntohl(((uint32_t *)bytes->at)[-1]) == GSS_SEQUENCE);
	return true;
}

bool fuzz_parse(uint32_t choice, char *record, size_t size)
{
	struct peer_auth auth = { .security = (choice >> SECURITY_SHIFT) %
					      COPY_SECURITIES };
	struct peer_bytes results = { record, size };
	struct peer_identity self = { .owner = "" };
	struct peer_call call = { .op = (choice & OP_MASK) % PEER_OPS,
				  .slot = SLOT,
				  .sequence = SEQUENCE,
				  .offset = OFFSET,
				  .count = MIN((choice & ~PLUS) >> 8,
					       PEER_READ_MAX),
				  .plus = (choice & PLUS) != 0 };
	struct peer_reply reply;

	memcpy(self.session, "aaaabbbbccccdddd", sizeof(self.session));
	fake_gss_proofs = 0;
	if ((choice & FOR_CONTEXT) != 0)
		return parse_context(&auth, results);
	if (!parse_rpc(&auth, &results) ||
	    !peer_decode(&call, &self, results.at, results.length, &reply))
		return false;

	require(ntohl(*(uint32_t *)record) == XID);
	if (reply.session_failed)
		require(reply.status != NFS4_OK && peer_op_in_session(call.op));
	if (reply.status != NFS4_OK)
		return true;

	if (call.op == PEER_READ)
		check_read(&call, &reply, results.at, results.length);
	if (call.op == PEER_STAT)
		require(reply.size <= INT64_MAX);
	if (call.op == PEER_CREATE_SESSION) {
		require(reply.slots >= 1 && reply.slots <= PEER_SLOTS);
		require(reply.reply_max > PEER_OVERHEAD &&
			reply.reply_max <= PEER_REPLY_MAX);
	}
	return true;
}

/* Where the length of a sealed body goes */
static size_t seed_body;

static void seed_rpc(uint32_t choice, uint32_t signed_number)
{
	seed_begin(choice | seed_security << SECURITY_SHIFT);
	SEED(XID, REPLY, MSG_ACCEPTED);
	if (seed_security == COPY_SECURITY_SYS)
		SEED(AUTH_NONE, 0);
	else
		SEED(RPCSEC_GSS, 4, FAKE_SIGNATURE(signed_number));
	SEED(SUCCESS);
}

static void seed_tail(void)
{
	if (seed_security >= COPY_SECURITY_KRB5I)
		seed_close_counted(seed_body);
	if (seed_security == COPY_SECURITY_KRB5I)
		SEED(4, FAKE_SIGNATURE(GSS_SEQUENCE));
	seed_end();
}

static void seed_head(uint32_t choice, nfsstat4 status, uint32_t results)
{
	seed_rpc(choice, GSS_SEQUENCE);
	if (seed_security >= COPY_SECURITY_KRB5I) {
		seed_body = seed_open_counted();
		if (seed_security == COPY_SECURITY_KRB5P)
			SEED(FAKE_WRAP_HEADER);
		SEED(GSS_SEQUENCE);
	}
	SEED(status);
	seed_text("tag");
	SEED(results);
}

#define SEED_REPLY(choice, status, results, ...) \
	(seed_head(choice, status, results), SEED(__VA_ARGS__), seed_tail())

static void seed_read(uint32_t asked, uint32_t given, bool eof)
{
	seed_head(CHOICE(PEER_READ, asked), NFS4_OK, 3);
	SEED(ON_FILE, NFS4_OP_READ, NFS4_OK, eof);
	seed_filler(given);
	seed_tail();
}

static void seed_read_plus(void)
{
	seed_head(CHOICE(PEER_READ, 8192) | PLUS, NFS4_OK, 3);
	SEED(ON_FILE, NFS4_OP_READ_PLUS, NFS4_OK, false, 3);
	SEED(NFS4_CONTENT_HOLE, 0, 0, 0, 2 * OFFSET);
	SEED(NFS4_CONTENT_DATA, 0, 2 * OFFSET);
	seed_filler(13);
	SEED(NFS4_CONTENT_HOLE, 0, 2 * OFFSET + 13, 1, 0);
	seed_tail();
}

static void seed_replies(void)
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
	seed_read_plus();
}

void fuzz_seeds(void)
{
	int security;

	for (security = 0; security < COPY_SECURITIES; security++) {
		seed_security = security;
		seed_replies();
	}

	seed_rpc(FOR_CONTEXT, WINDOW);
	seed_text("handle");
	SEED(0, 0, WINDOW, 4, FAKE_TOKEN);
	seed_end();
}

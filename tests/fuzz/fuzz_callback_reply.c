// SPDX-License-Identifier: LGPL-3.0-or-later
/* A client's reply to CB_SEQUENCE and CB_OFFLOAD */

#include "fuzz.h"

#define SENT 2
#define SEQUENCE_OK NFS4_OP_CB_SEQUENCE, NFS4_OK, 1, 2, 3, 4, 1, 0, 0, 0

/* The results go in an array made for the operations sent, as in the server. */
bool fuzz_parse(uint32_t choice, char *record, size_t size)
{
	nfs_cb_resop4 *room = calloc(SENT, sizeof(*room));
	CB_COMPOUND4res res = { .resarray = { SENT, room } };
	bool accepted;
	XDR xdr;

	require(room != NULL);
	xdrmem_create(&xdr, record, size, XDR_DECODE);
	accepted = xdr_CB_COMPOUND4res(&xdr, &res);
	require(res.resarray.resarray_val == room);
	require(res.resarray.resarray_len <= SENT);

	/* The steps of free_rpc_call() */
	xdr.x_op = XDR_FREE;
	xdr_CB_COMPOUND4res(&xdr, &res);
	free(res.resarray.resarray_val);
	return accepted;
}

static void seed_head(nfsstat4 status, const char *tag, uint32_t results)
{
	seed_begin(0);
	SEED(status);
	seed_text(tag);
	SEED(results);
}

void fuzz_seeds(void)
{
	seed_head(NFS4_OK, "", 2);
	SEED(SEQUENCE_OK, NFS4_OP_CB_OFFLOAD, NFS4_OK);
	seed_end();

	/* Bytes to spare, which a larger count would take for results */
	seed_head(NFS4ERR_DELAY, "a tag", 2);
	SEED(SEQUENCE_OK, NFS4_OP_CB_OFFLOAD, NFS4ERR_DELAY, SEQUENCE_OK);
	seed_end();

	seed_head(NFS4ERR_SEQ_MISORDERED, "", 1);
	SEED(NFS4_OP_CB_SEQUENCE, NFS4ERR_SEQ_MISORDERED);
	seed_end();

	seed_head(NFS4ERR_MINOR_VERS_MISMATCH, "a tag", 0);
	seed_end();

	/* Not what was asked, and the one result that allocates */
	seed_head(NFS4_OK, "", 2);
	SEED(SEQUENCE_OK, NFS4_OP_CB_GETATTR, NFS4_OK, 1, 1U << FATTR4_SIZE);
	seed_filler(8);
	seed_end();
}

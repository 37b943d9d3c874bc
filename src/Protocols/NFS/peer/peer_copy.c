// SPDX-License-Identifier: LGPL-3.0-or-later
/**
 * @file peer_copy.c
 * @brief COPY from another server, as a kind of offload job
 *
 * Whatever goes wrong with the source is NFS4ERR_OFFLOAD_DENIED, on which a
 * client copies by itself. NOTSUPP would end server-side copy for its whole
 * mount, and PARTNER_NOTSUPP makes it fail.
 */

#include "config.h"

#include "nfs4_offload.h"
#include "peer.h"

#define DENY(_reason_, _why_) \
	NFS4_REFUSE(NFS4ERR_OFFLOAD_DENIED, _reason_, _why_)

struct pull {
	struct nfs4_offload job;
	struct peer *peer;
	struct peer_file file;
	uint64_t offset; /**< In the source */
	uint64_t count; /**< As the client gave it */

	uint64_t step_read; /**< Zeros too, which the budget does not count */

	/* Once either is set, nothing more is asked. */
	struct nfs4_verdict trouble;
	bool stopped;
};

static struct pull *pull_of(struct nfs4_offload *job)
{
	return container_of(job, struct pull, job);
}

static struct nfs4_verdict verdict_of_result(enum peer_result result)
{
	switch (result) {
	case PEER_UNLISTED:
		return DENY(NOT_PEER, "the source is not in Copy_Peers");
	case PEER_REJECTED:
		return DENY(BY_PEER, "the source gives us no NFSv4.2 session");
	case PEER_GARBLED:
		return DENY(BY_PEER, "the source sent a malformed reply");
	case PEER_SILENT:
		return DENY(PEER_UNREACHABLE, "the source does not answer");
	default:
		return DENY(PEER_UNREACHABLE, "the source cannot be reached");
	}
}

static struct nfs4_verdict verdict_of_status(nfsstat4 status)
{
	/* On this the client gets a new grant, and would for ever. */
	if (status == NFS4ERR_PARTNER_NO_AUTH)
		return NFS4_REFUSE(status, BY_PEER, "the grant has expired");
	if (status == NFS4ERR_ACCESS || status == NFS4ERR_WRONGSEC)
		return DENY(BY_PEER, "the source's export does not admit us");
	if (status == NFS4ERR_BAD_STATEID)
		return DENY(BY_PEER, "the source does not accept the grant");
	return DENY(BY_PEER, "the source cannot read the file");
}

/* Jobs that queued behind a wait that failed do not each wait again. */
static bool failed_meanwhile(const struct pull *pull)
{
	const struct peer *peer = pull->peer;

	return peer->failed_at > pull->job.copy.offload.started &&
	       copy_clock() - peer->failed_at < PEER_REPLY_TIME &&
	       !peer->session.up;
}

/* True if the source has answered, with any status. */
static bool ask(struct pull *pull, enum peer_op op, uint64_t offset,
		uint64_t read_to, struct peer_reply *reply)
{
	const struct peer_call call = { .op = op, .offset = offset };
	struct peer *peer = pull->peer;
	enum peer_result result;

	if (pull->stopped || nfs4_refused(pull->trouble))
		return false;

	if (failed_meanwhile(pull)) {
		pull->trouble = verdict_of_result(peer->failure);
		return false;
	}

	peer->session.conn.job = &pull->job.copy.offload;
	result = peer_ask(peer, &pull->file, &call, read_to, reply);
	peer->session.conn.job = NULL;

	pull->stopped = result == PEER_STOPPED;
	if (result != PEER_OK && !pull->stopped) {
		pull->trouble = verdict_of_result(result);
		peer->failure = result;
		peer->failed_at = copy_clock();
	}
	return result == PEER_OK;
}

/* True if the source has answered NFS4_OK. */
static bool obtain(struct pull *pull, enum peer_op op, uint64_t offset,
		   uint64_t read_to, struct peer_reply *reply)
{
	if (!ask(pull, op, offset, read_to, reply))
		return false;
	if (reply->status != NFS4_OK)
		pull->trouble = verdict_of_status(reply->status);
	return reply->status == NFS4_OK;
}

static enum copy_seek probe_seek(void *pull, bool hole, uint64_t offset,
				 uint64_t *found)
{
	struct peer_reply reply;

	if (!ask(pull, hole ? PEER_SEEK_HOLE : PEER_SEEK_DATA, offset, 0,
		 &reply))
		return COPY_SEEK_FAILED;

	*found = reply.offset;
	if (reply.status == NFS4ERR_NXIO ||
	    (reply.status == NFS4_OK && !hole && reply.eof))
		return COPY_SEEK_NONE;
	/* If the fault is not SEEK's own, READ will meet it too. */
	return reply.status == NFS4_OK ? COPY_SEEK_FOUND
				       : COPY_SEEK_UNSUPPORTED;
}

static bool probe_stamp(void *pull, struct copy_stamp *stamp)
{
	struct peer_reply reply;

	if (!obtain(pull, PEER_STAT, 0, 0, &reply))
		return false;

	/* The source may answer from a cache, so read the last byte too. */
	*stamp = (struct copy_stamp){ reply.size, reply.change };
	return stamp->size != 0 &&
	       obtain(pull, PEER_READ, stamp->size - 1, stamp->size, &reply) &&
	       reply.length != 0;
}

/* Copy_Peers may have been reloaded since the session began. */
static void begin_step(struct pull *pull)
{
	struct peer_session *session = &pull->peer->session;

	pull->step_read = 0;
	pull->file.tag = pull->job.copy.offload.id;
	if (session->up && !copy_config_is_peer(&session->conn.address))
		peer_session_drop(session);
}

static struct nfs4_verdict end_step(struct pull *pull)
{
	struct peer_session *session = &pull->peer->session;

	if (session->up)
		copy_report_peer(&pull->job.copy, &session->conn.address);
	/* The cause that the job is stopping for stands, not this. */
	return pull->stopped ? DENY(BUSY, "stopped") : pull->trouble;
}

static struct nfs4_verdict pull_prepare(struct nfs4_offload *job)
{
	struct pull *pull = pull_of(job);
	struct nfs4_verdict verdict;
	struct peer_reply reply;
	uint64_t size = 0, length = 0;
	bool within;

	begin_step(pull);
	if (obtain(pull, PEER_STAT, 0, 0, &reply))
		size = reply.size;
	within = copy_range_resolve(pull->offset, pull->count, size, &length);

	/*
	 * Where the size decides the answer, read at it. That proves the grant,
	 * without which the client may not learn the size, and shows up a size
	 * from a stale cache.
	 */
	if ((pull->count == 0 || !within) &&
	    obtain(pull, PEER_READ, size, size + 1, &reply) &&
	    reply.length != 0)
		pull->trouble = DENY(BY_PEER, "the source's size is changing");

	verdict = end_step(pull);
	if (nfs4_refused(verdict))
		return verdict;
	if (!within)
		return NFS4_REFUSE(NFS4ERR_INVAL, RANGE,
				   "the range ends past the source's end");
	return nfs4_offload_set_total(job, length, 1);
}

/* A hole or one READ. Returns the destination's errors only. */
static fsal_status_t pull_piece(struct pull *pull, struct fsal_copy_arg *arg,
				bool far_ahead)
{
	struct copy_probe probe = { probe_seek, probe_stamp, pull };
	struct copy_extent *extent = &arg->memo->extent;
	uint64_t pos =
		pull->offset + fsal_copy_dst_pos(arg) - pull->job.dst.offset;
	uint64_t left = fsal_copy_left(arg);
	bool known = pos < extent->end;
	uint64_t length = copy_next_extent(&probe, pos, left, extent);
	struct peer_reply reply;

	if (extent->hole)
		return fsal_copy_write_hole(arg, length);

	/* Reading over a small hole beats two round trips to find its end. */
	if (!known && length < PEER_READ_MAX) {
		length = MIN(left, PEER_READ_MAX);
		extent->end = pos + length;
	}
	if (!far_ahead)
		length = fsal_copy_goes_on(arg)
				 ? MIN(length, arg->budget - pull->step_read)
				 : 1;
	if (!obtain(pull, PEER_READ, pos, pos + length, &reply))
		return fsalstat(ERR_FSAL_NO_ERROR, 0);

	pull->step_read += reply.length;
	if (reply.short_read)
		pull->file.read_size = MAX(reply.length, PEER_READ_MIN);
	arg->src_eof = reply.length == 0;
	return fsal_copy_write_sparse(arg, reply.data, MIN(reply.length, left));
}

static bool goes_on(const struct pull *pull, const struct fsal_copy_arg *arg,
		    bool far_ahead)
{
	if (pull->stopped || nfs4_refused(pull->trouble) || arg->src_eof ||
	    pull->step_read >= arg->budget || fsal_copy_left(arg) == 0)
		return false;

	/* A late step asks no more, but another job would discard the rest. */
	return (!far_ahead && pull->peer->session.window_size != 0) ||
	       fsal_copy_goes_on(arg);
}

static struct nfs4_verdict pull_step(struct nfs4_offload *job,
				     struct fsal_copy_arg *arg)
{
	struct pull *pull = pull_of(job);
	fsal_status_t status = fsalstat(ERR_FSAL_NO_ERROR, 0);
	/* READs stay in flight from step to step only if the next is ours. */
	bool far_ahead = !job->throttled && peer_has_one_job(pull->peer);
	struct nfs4_verdict verdict;

	arg->method = FSAL_COPY_REMOTE;
	begin_step(pull);
	while (FSAL_IS_SUCCESS(status) && goes_on(pull, arg, far_ahead))
		status = pull_piece(pull, arg, far_ahead);

	verdict = end_step(pull);
	return FSAL_IS_ERROR(status) ? nfs4_verdict_of(status) : verdict;
}

static void pull_cleanup(struct nfs4_offload *job)
{
	if (pull_of(job)->peer != NULL)
		peer_put(pull_of(job)->peer);
}

static const struct nfs4_offload_kind pull_kind = {
	.id = COPY_KIND_INTER_SERVER,
	.size = sizeof(struct pull),
	.at_limit = NFS4ERR_OFFLOAD_NO_REQS,
	.prepare = pull_prepare,
	.step = pull_step,
	.cleanup = pull_cleanup,
};

/* A name is looked up later, on the source's own thread. */
static struct nfs4_verdict find_source(struct pull *pull,
				       const netloc_list4 *netlocs)
{
	struct nfs4_location location;
	struct peer_route route;
	u_int i;

	memset(&route, 0, sizeof(route));
	for (i = 0; i < netlocs->len; i++)
		if (nfs4_location_from_netloc(&netlocs->val[i], &location) &&
		    (location.name[0] != '\0'
			     ? copy_config_has_peers()
			     : copy_config_is_peer(&location.address)))
			memcpy(&route.locations[route.count++], &location,
			       sizeof(location));

	if (route.count == 0)
		return verdict_of_result(PEER_UNLISTED);

	pull->peer = peer_get(&route);
	if (pull->peer == NULL)
		return DENY(LIMIT, "too many sources are in use");

	pull->job.copy.offload.lane = &pull->peer->lane;
	if (route.locations[0].name[0] == '\0')
		copy_report_peer(&pull->job.copy, &route.locations[0].address);
	return NFS4_ALLOW;
}

/* As the user whom our export made of the caller, never as ourselves */
static void describe_file(struct pull *pull, const nfs_fh4 *fh,
			  const stateid4 *grant)
{
	const struct user_cred *creds = &pull->job.dst.standing.creds;
	struct peer_file *file = &pull->file;
	u_int i;

	file->fh_length = fh->nfs_fh4_len;
	memcpy(file->fh, fh->nfs_fh4_val, fh->nfs_fh4_len);
	/* knfsd compares the seqid with that of the grant's parent. */
	file->stateid = *grant;
	file->stateid.seqid = 0;
	file->read_size = PEER_READ_MAX;
	file->uid = creds->caller_uid;
	file->gid = creds->caller_gid;
	file->group_count = MIN(creds->caller_glen, PEER_GROUPS_MAX);
	for (i = 0; i < file->group_count; i++)
		file->groups[i] = creds->caller_garray[i];
}

/* Two gateways to one file system give a file one handle, but for its export. */
static bool looks_like(const nfs_fh4 *foreign, const nfs_fh4 *own)
{
	const size_t head = offsetof(file_handle_v4_t, fs_len);

	return foreign->nfs_fh4_len == own->nfs_fh4_len &&
	       memcmp(foreign->nfs_fh4_val + head, own->nfs_fh4_val + head,
		      own->nfs_fh4_len - head) == 0;
}

static struct nfs4_verdict check(struct pull *pull, compound_data_t *data,
				 const COPY4args *args)
{
	const struct nfs4_file_request want = {
		.write = true,
		.stateid = args->ca_dst_stateid,
		.offset = args->ca_dst_offset,
		.option = EXPORT_OPTION_COPY_OFFLOAD |
			  EXPORT_OPTION_INTER_SERVER_COPY,
		.if_off = NFS4ERR_OFFLOAD_DENIED,
	};
	const nfs_fh4 *fh = nfs4_foreign_fh(data);
	struct nfs4_verdict verdict;

	verdict = nfs4_offload_get_dst(&pull->job, data, &want);
	if (nfs4_refused(verdict))
		return verdict;
	if (fh == NULL || fh->nfs_fh4_len == 0)
		return DENY(FILE, "no PUTFH, SAVEFH, PUTFH led to the COPY");
	if (looks_like(fh, &data->currentFH))
		return DENY(SAME_FILE,
			    "source and destination may be the same");

	/* With one, the source would read on our standing and no grant. */
	if (nfs4_stateid_is_special(&args->ca_src_stateid))
		return NFS4_REFUSE(NFS4ERR_BAD_STATEID, STATEID,
				   "the source stateid is a special one");

	pull->offset = args->ca_src_offset;
	pull->count = args->ca_count;
	/* A guess until the first step: it is only shown, and reserved for. */
	pull->job.total = args->ca_count;
	describe_file(pull, fh, &args->ca_src_stateid);
	return find_source(pull, &args->ca_source_server);
}

enum nfs_req_result nfs4_copy_from_peer(const COPY4args *args,
					compound_data_t *data, nfsstat4 *status)
{
	struct pull *pull = nfs4_offload_new(&pull_kind);

	return nfs4_offload_start(&pull->job, data, check(pull, data, args),
				  !args->ca_synchronous, status);
}

// SPDX-License-Identifier: LGPL-3.0-or-later
/*
 * relay.c under krb5p: its calls are sealed as they are sent, and its replies
 * opened as they come, in place and by the library that the servers use.
 *
 * The Nth connection takes the unused context in the file $CONTEXTS/N, which
 * holds its handle and its exported token as XDR opaques.
 */

#include <gssapi/gssapi_ext.h>
#include <sys/uio.h>

#include "net.h"

static int sealed_connect(size_t port);
static ssize_t sealed_writev(int fd, const struct iovec *parts, int count);
static ssize_t sealed_recv(int fd, void *into, size_t size, int flags);

#define connect_to sealed_connect
#define writev sealed_writev
#define recv sealed_recv
#include "relay.c" /* NOLINT(bugprone-suspicious-include) */
#undef connect_to
#undef writev
#undef recv

#define MAX_FDS 256
#define RPCSEC_GSS 6
#define PRIVACY 3
/* In relay.c's calls, with their record mark */
#define CREDENTIAL_AT 28
#define ARGUMENTS_AT 64

static struct seal {
	gss_ctx_id_t context;
	uint8_t file[16384];
	uint32_t sequence;
	uint8_t *call, *reply;
	struct iovec unread;
} seals[MAX_FDS];

static void check(OM_uint32 major, const char *what)
{
	if (major != GSS_S_COMPLETE)
		errx(1, "%s: GSS status %#x", what, major);
}

static size_t opaque_size(const uint8_t *at)
{
	return 4 + roundup(get32(at), 4);
}

static int sealed_connect(size_t port)
{
	static int connections;
	int fd = connect_to(port);
	struct seal *seal = &seals[fd % MAX_FDS];
	const char *folder = getenv("CONTEXTS");
	char path[PATH_MAX];
	gss_buffer_desc token;
	OM_uint32 minor;
	uint8_t *at;
	FILE *file;

	snprintf(path, sizeof(path), "%s/%d", folder ? folder : ".",
		 connections++);
	file = fopen(path, "r");
	if (file == NULL || fread(seal->file, 1, sizeof(seal->file), file) == 0)
		err(1, "%s", path);
	fclose(file);

	at = seal->file + opaque_size(seal->file);
	token = (gss_buffer_desc){ get32(at), at + 4 };
	check(gss_import_sec_context(&minor, &token, &seal->context), path);
	seal->call = buffer_of(MAX_REPLY);
	seal->reply = buffer_of(MAX_REPLY);
	return fd;
}

/* The credential and the verifier, after the header that @seal->call has */
static uint8_t *put_authentication(struct seal *seal)
{
	size_t handle = opaque_size(seal->file);
	uint8_t *at = seal->call + CREDENTIAL_AT;
	gss_buffer_desc header, mic;
	OM_uint32 minor;

	at = put32(put32(at, RPCSEC_GSS), 16 + handle);
	at = put32(put32(put32(put32(at, 1), 0), ++seal->sequence), PRIVACY);
	memcpy(at, seal->file, handle);
	at += handle;

	header = (gss_buffer_desc){ at - seal->call - 4, seal->call + 4 };
	check(gss_get_mic(&minor, seal->context, 0, &header, &mic), "sign");
	at = put32(put32(at, RPCSEC_GSS), mic.length);
	memcpy(at, mic.value, mic.length);
	at += roundup(mic.length, 4);
	gss_release_buffer(&minor, &mic);
	return at;
}

static ssize_t sealed_writev(int fd, const struct iovec *parts, int count)
{
	struct seal *seal = &seals[fd % MAX_FDS];
	gss_iov_buffer_desc wrap[] = { { .type = GSS_IOV_BUFFER_TYPE_HEADER },
				       { .type = GSS_IOV_BUFFER_TYPE_DATA },
				       { .type = GSS_IOV_BUFFER_TYPE_PADDING },
				       { .type = GSS_IOV_BUFFER_TYPE_TRAILER } };
	size_t plain = 0, size;
	uint8_t *body, *at;
	OM_uint32 minor;

	for (int i = 0; i < count; i++)
		plain += parts[i].iov_len;
	memcpy(seal->call, parts[0].iov_base, CREDENTIAL_AT);
	body = put_authentication(seal) + 4;

	wrap[1].buffer.length = 4 + plain - ARGUMENTS_AT;
	check(gss_wrap_iov_length(&minor, seal->context, 1, 0, NULL, wrap, 4),
	      "measure");
	at = body;
	for (int i = 0; i < 4; at += wrap[i++].buffer.length)
		wrap[i].buffer.value = at;
	put32(body - 4, at - body);
	size = roundup(at - seal->call, 4);
	put32(seal->call, LAST_FRAGMENT | (size - 4));

	at = put32(wrap[1].buffer.value, seal->sequence);
	for (int i = 0; i < count; i++) {
		size_t skip = i == 0 ? ARGUMENTS_AT : 0;

		if (parts[i].iov_len != 0)
			memcpy(at, (char *)parts[i].iov_base + skip,
			       parts[i].iov_len - skip);
		at += parts[i].iov_len - skip;
	}
	check(gss_wrap_iov(&minor, seal->context, 1, 0, NULL, wrap, 4), "wrap");
	return write(fd, seal->call, size) == (ssize_t)size ? (ssize_t)plain
							    : -1;
}

static void fetch(int fd, void *into, size_t size, size_t room)
{
	if (size > room || recv(fd, into, size, MSG_WAITALL) != (ssize_t)size)
		errx(1, "no whole reply");
}

/* Make the next reply look as it would under AUTH_SYS. */
static void open_reply(int fd, struct seal *seal)
{
	gss_iov_buffer_desc wrap[] = { { .type = GSS_IOV_BUFFER_TYPE_STREAM },
				       { .type = GSS_IOV_BUFFER_TYPE_DATA } };
	uint8_t word[4], *at;
	size_t size = 0;
	OM_uint32 minor;
	uint32_t xid;

	do {
		size_t more;

		fetch(fd, word, sizeof(word), sizeof(word));
		more = get32(word) & ~LAST_FRAGMENT;
		fetch(fd, seal->reply + size, more, MAX_REPLY - size);
		size += more;
	} while (!(get32(word) & LAST_FRAGMENT));

	xid = get32(seal->reply);
	if (get32(seal->reply + 8) != 0)
		errx(1, "a call was denied");
	at = seal->reply + 16 + opaque_size(seal->reply + 16) + 4;
	wrap[0].buffer = (gss_buffer_desc){ get32(at), at + 4 };
	check(gss_unwrap_iov(&minor, seal->context, NULL, NULL, wrap, 2),
	      "unwrap");

	/* The mark and the header go over the seal's header and sequence. */
	size = STATUS_AT + wrap[1].buffer.length - 4;
	at = (uint8_t *)wrap[1].buffer.value - STATUS_AT;
	seal->unread = (struct iovec){ at, 4 + size };
	memset(at, 0, 4 + STATUS_AT);
	put32(put32(at, LAST_FRAGMENT | size), xid);
}

static ssize_t sealed_recv(int fd, void *into, size_t size, int flags)
{
	struct seal *seal = &seals[fd % MAX_FDS];

	(void)flags;
	if (seal->unread.iov_len == 0)
		open_reply(fd, seal);

	size = MIN(size, seal->unread.iov_len);
	memcpy(into, seal->unread.iov_base, size);
	seal->unread.iov_base = (char *)seal->unread.iov_base + size;
	seal->unread.iov_len -= size;
	return size;
}

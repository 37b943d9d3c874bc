// SPDX-License-Identifier: LGPL-3.0-or-later
/* The arguments of NFSv4.2's operations, and the addresses inside them */

#include "fuzz.h"

#include "copy_address.h"

#define STATEID 1, 2, 3, 4
#define DEVICE 5, 6, 7, 8
#define RANGE 0, 4096, 1, 0, 0, 65536
/* LAYOUTERROR is encoded with one error, even if it came with none. */
#define GROWTH sizeof(device_error4)

enum choice {
	COPY,
	CLONE,
	NOTIFY,
	CANCEL,
	STATUS,
	WRITE_SAME,
	LAYOUT_ERROR,
	LAYOUT_STATS,
	ADVISE,
	SET_XATTR,
	ADDRESS,
	CHOICES
};

union arguments {
	COPY4args copy;
	CLONE4args clone;
	COPY_NOTIFY4args notify;
	OFFLOAD_CANCEL4args cancel;
	OFFLOAD_STATUS4args status;
	WRITE_SAME4args write_same;
	LAYOUTERROR4args layout_error;
	LAYOUTSTATS4args layout_stats;
	IO_ADVISE4args advise;
	SETXATTR4args set_xattr;
};

static bool code(XDR *xdr, enum choice choice, union arguments *args)
{
	switch (choice) {
	case COPY:
		return xdr_COPY4args(xdr, &args->copy);
	case CLONE:
		return xdr_CLONE4args(xdr, &args->clone);
	case NOTIFY:
		return xdr_COPY_NOTIFY4args(xdr, &args->notify);
	case CANCEL:
		return xdr_OFFLOAD_CANCEL4args(xdr, &args->cancel);
	case STATUS:
		return xdr_OFFLOAD_STATUS4args(xdr, &args->status);
	case LAYOUT_ERROR:
		return xdr_LAYOUTERROR4args(xdr, &args->layout_error);
	case LAYOUT_STATS:
		return xdr_LAYOUTSTATS4args(xdr, &args->layout_stats);
	case ADVISE:
		return xdr_IO_ADVISE4args(xdr, &args->advise);
	case SET_XATTR:
		return xdr_SETXATTR4args(xdr, &args->set_xattr);
	default:
		return xdr_WRITE_SAME4args(xdr, &args->write_same);
	}
}

/* Whatever parses is written out in a form that parses to the same. */
static bool check_address(const char *text)
{
	struct sockaddr_storage first, second;
	char written[COPY_ADDRESS_MAX];
	bool universal = copy_address_parse_universal(text, &first);

	if (universal) {
		copy_address_format(&first, COPY_ADDRESS_UNIVERSAL, written);
		require(copy_address_parse_universal(written, &second));
		require(memcmp(&first, &second, sizeof(first)) == 0);
	}
	if (!copy_address_parse(text, 2049, &first))
		return universal;

	copy_address_format(&first, COPY_ADDRESS_PORT, written);
	require(copy_address_parse(written, 1, &second));
	require(memcmp(&first, &second, sizeof(first)) == 0);
	return true;
}

static void check_netloc(const netloc4 *netloc)
{
	const utf8string *name = &netloc->nl_name;

	if (netloc->nl_type == NL4_NETADDR) {
		require(strlen(netloc->nl_addr.r_netid) <= 1024);
		require(strlen(netloc->nl_addr.r_addr) <= 1024);
		check_address(netloc->nl_addr.r_addr);
		return;
	}

	require(netloc->nl_type == NL4_NAME || netloc->nl_type == NL4_URL);
	require(name->utf8string_len <= 1024);
	require(name->utf8string_len == 0 ||
		name->utf8string_val[name->utf8string_len] == '\0');
}

static void check_bounds(enum choice choice, const union arguments *args)
{
	const netloc_list4 *list = &args->copy.ca_source_server;

	if (choice == NOTIFY)
		check_netloc(&args->notify.cna_destination_server);
	if (choice != COPY)
		return;

	require(list->len <= 16);
	for (u_int i = 0; i < list->len; i++)
		check_netloc(&list->val[i]);
}

/* Returns the length of the encoding in @a out, or 0 if @a in is refused. */
static size_t recode(enum choice choice, char *in, size_t size, char *out)
{
	union arguments args;
	size_t length = 0;
	XDR xdr;

	memset(&args, 0, sizeof(args));
	xdrmem_create(&xdr, in, size, XDR_DECODE);
	if (code(&xdr, choice, &args)) {
		check_bounds(choice, &args);
		xdrmem_create(&xdr, out, size + GROWTH, XDR_ENCODE);
		require(code(&xdr, choice, &args));
		length = XDR_GETPOS(&xdr);
	}

	/* The server frees what did not decode, too. */
	code(&xdr_free_null_stream, choice, &args);
	return length;
}

/* Padding and booleans have many spellings, so the input may differ. */
static bool check_arguments(enum choice choice, char *record, size_t size)
{
	char *first = malloc(size + GROWTH), *second = malloc(size + GROWTH);
	size_t length;

	require(first != NULL && second != NULL);
	length = recode(choice, record, size, first);
	if (length != 0) {
		require(choice == SET_XATTR ||
			memcmp(first, record, sizeof(stateid4)) == 0);
		require(recode(choice, first, length, second) == length);
		require(memcmp(first, second, length) == 0);
	}
	free(first);
	free(second);
	return length != 0;
}

bool fuzz_parse(uint32_t choice, char *record, size_t size)
{
	char *text;
	bool accepted;

	if (choice % CHOICES != ADDRESS)
		return check_arguments(choice % CHOICES, record, size);
	if (size < sizeof(uint32_t))
		return false;

	/* Past the length that seed_text() writes */
	text = strndup(record + sizeof(uint32_t), size - sizeof(uint32_t));
	require(text != NULL);
	accepted = check_address(text);
	free(text);
	return accepted;
}

static void seed_netloc(netloc_type4 type)
{
	SEED(type);
	if (type == NL4_NETADDR) {
		seed_text("tcp");
		seed_text("192.0.2.1.8.1");
	} else if (type == NL4_NAME) {
		seed_text("source.example");
	} else {
		seed_filler(1024);
	}
}

static void seed_copy(uint32_t sources)
{
	seed_begin(COPY);
	SEED(STATEID, STATEID, RANGE, true, false, sources);
	while (sources-- != 0)
		seed_netloc(NL4_NAME + sources % 3);
	seed_end();
}

static void seed_others(void)
{
	seed_begin(LAYOUT_ERROR);
	SEED(0, 0, 0, 1, STATEID, 2);
	SEED(DEVICE, NFS4ERR_IO, NFS4_OP_READ, DEVICE, NFS4ERR_NXIO, 0);
	seed_end();

	seed_begin(LAYOUT_STATS);
	SEED(0, 0, 0, 1, STATEID, 0, 1, 0, 2, 0, 3, 0, 4, DEVICE, 1);
	seed_text("body");
	seed_end();

	seed_begin(ADVISE);
	SEED(STATEID, 0, 0, 0, 4096, 1, 1 << IO_ADVISE4_WILLNEED);
	seed_end();

	seed_begin(SET_XATTR);
	SEED(SETXATTR4_CREATE);
	seed_text("tag");
	seed_text("value");
	seed_end();
}

void fuzz_seeds(void)
{
	static const char *const addresses[] = {
		"192.0.2.1.8.1",  "2001:db8::1.8.1", "::ffff:192.0.2.1.0.111",
		"192.0.2.1:2049", "[2001:db8::1]:1", "::1",
	};

	seed_copy(0);
	seed_copy(3);
	seed_copy(16);
	seed_others();

	seed_begin(CLONE);
	SEED(STATEID, STATEID, RANGE);
	seed_end();

	for (netloc_type4 type = NL4_NAME; type <= NL4_NETADDR; type++) {
		seed_begin(NOTIFY);
		SEED(STATEID);
		seed_netloc(type);
		seed_end();
	}

	for (enum choice choice = CANCEL; choice <= STATUS; choice++) {
		seed_begin(choice);
		SEED(STATEID);
		seed_end();
	}

	seed_begin(WRITE_SAME);
	SEED(STATEID, FILE_SYNC4, RANGE, 0, 0, 7, 0, 8);
	seed_text("pattern");
	seed_end();

	for (size_t i = 0; i < sizeof(addresses) / sizeof(*addresses); i++) {
		seed_begin(ADDRESS);
		seed_text(addresses[i]);
		seed_end();
	}
}

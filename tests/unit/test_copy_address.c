// SPDX-License-Identifier: LGPL-3.0-or-later
/* Reading and writing socket addresses. No address is ever contacted. */

#include <arpa/inet.h>

#include "copy_address.h"
#include "unit.h"

#define LONGEST "2001:db80:ffff:ffff:ffff:ffff:ffff:ffff"

static struct sockaddr_storage make(const char *host, uint16_t port)
{
	struct sockaddr_storage address;
	struct sockaddr_in *v4 = (void *)&address;
	struct sockaddr_in6 *v6 = (void *)&address;

	memset(&address, 0, sizeof(address));
	if (strchr(host, ':') == NULL) {
		v4->sin_family = AF_INET;
		v4->sin_port = htons(port);
		assert_int_equal(inet_pton(AF_INET, host, &v4->sin_addr), 1);
	} else {
		v6->sin6_family = AF_INET6;
		v6->sin6_port = htons(port);
		assert_int_equal(inet_pton(AF_INET6, host, &v6->sin6_addr), 1);
	}
	return address;
}

static bool parse_plain(const char *text, struct sockaddr_storage *address)
{
	return copy_address_parse(text, 2049, address);
}

typedef bool parse_fn(const char *text, struct sockaddr_storage *address);

static void check(parse_fn *parse, const char *text, const char *host,
		  uint16_t port)
{
	struct sockaddr_storage got, wanted = make(host, port);

	memset(&got, 0xff, sizeof(got));
	if (!parse(text, &got) || memcmp(&got, &wanted, sizeof(got)) != 0)
		fail_msg("\"%s\" is not %s port %d", text, host, port);
}

/* Each text ends at a '|'. */
static void check_refused(parse_fn *parse, const char *texts)
{
	struct sockaddr_storage address;

	for (const char *end; (end = strchr(texts, '|')); texts = end + 1) {
		char *text = strndup(texts, end - texts);

		if (parse(text, &address))
			fail_msg("\"%s\" was accepted", text);
		free(text);
	}
}

static void hosts_parse_with_or_without_a_port(void **state)
{
	check(parse_plain, "192.0.2.1", "192.0.2.1", 2049);
	check(parse_plain, "192.0.2.1:1", "192.0.2.1", 1);
	check(parse_plain, "192.0.2.1:65535", "192.0.2.1", 65535);
	check(parse_plain, "2001:db8::1", "2001:db8::1", 2049);
	check(parse_plain, "2001:db8::1:80", "2001:db8::1:80", 2049);
	check(parse_plain, "[2001:db8::1]:80", "2001:db8::1", 80);
	check(parse_plain, "::ffff:192.0.2.1", "192.0.2.1", 2049);
	check(parse_plain, "[::ffff:192.0.2.1]:80", "192.0.2.1", 80);
}

static void malformed_hosts_are_refused(void **state)
{
	check_refused(parse_plain,
		      "|:|:80|[]:80|[:80|]:80|[|localhost|localhost:80|192.0.2|"
		      "192.0.2.256| 192.0.2.1|192.0.2.1 |192.0.2.1:|"
		      "192.0.2.1:0|192.0.2.1:65536|192.0.2.1:-1|192.0.2.1:+1|"
		      "192.0.2.1:0x50|192.0.2.1:80:80|[::1]:|[::1]80|[::1:80|"
		      "192.0.2.1:18446744073709551696|::1]:80|::1:65535|"
		      "[" LONGEST ":ffff:ffff]:80|");
}

static void universal_addresses_parse(void **state)
{
	parse_fn *parse = copy_address_parse_universal;

	check(parse, "192.0.2.1.8.1", "192.0.2.1", 2049);
	check(parse, "192.0.2.1.0.255", "192.0.2.1", 255);
	check(parse, "2001:db8::1.255.0", "2001:db8::1", 65280);
	check(parse, "::ffff:192.0.2.1.8.1", "192.0.2.1", 2049);
	check(parse, LONGEST ".255.255", LONGEST, 65535);
}

static void malformed_universal_addresses_are_refused(void **state)
{
	check_refused(copy_address_parse_universal,
		      "|.|..|.8.1|8.1|192.0.2.1|192.0.2.1.8|192.0.2.1.8.|"
		      "192.0.2.1..1|192.0.2.1.256.1|192.0.2.1.8.256|"
		      "192.0.2.1.-1.1|192.0.2.1.8.1.1|192.0.2.1.8.1 |"
		      "192.0.2.1.8.18446744073709551617|::1|::1.8|[::1].8.1|"
		      "localhost.8.1|" LONGEST ":ffff:ffff.8.1|");
}

static void check_forms(struct sockaddr_storage address, const char *host,
			const char *with_port, const char *universal)
{
	char text[COPY_ADDRESS_MAX];

	copy_address_format(&address, COPY_ADDRESS_HOST, text);
	assert_string_equal(text, host);
	copy_address_format(&address, COPY_ADDRESS_PORT, text);
	assert_string_equal(text, with_port);
	copy_address_format(&address, COPY_ADDRESS_UNIVERSAL, text);
	assert_string_equal(text, universal);
}

static void addresses_are_written_in_each_form(void **state)
{
	check_forms(make("192.0.2.1", 2049), "192.0.2.1", "192.0.2.1:2049",
		    "192.0.2.1.8.1");
	check_forms(make("::ffff:192.0.2.1", 111), "192.0.2.1", "192.0.2.1:111",
		    "192.0.2.1.0.111");
	check_forms(make(LONGEST, 65535), LONGEST, "[" LONGEST "]:65535",
		    LONGEST ".255.255");
}

static bool is_any(const char *host)
{
	struct sockaddr_storage address = make(host, 2049);

	copy_address_unmap(&address);
	return copy_address_is_any(&address);
}

static void the_wildcards_are_recognised(void **state)
{
	assert_true(is_any("0.0.0.0"));
	assert_true(is_any("::"));
	assert_true(is_any("::ffff:0.0.0.0"));
	assert_false(is_any("192.0.2.1"));
	assert_false(is_any("::1"));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(hosts_parse_with_or_without_a_port),
		cmocka_unit_test(malformed_hosts_are_refused),
		cmocka_unit_test(universal_addresses_parse),
		cmocka_unit_test(malformed_universal_addresses_are_refused),
		cmocka_unit_test(addresses_are_written_in_each_form),
		cmocka_unit_test(the_wildcards_are_recognised),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

// SPDX-License-Identifier: LGPL-3.0-or-later
/**
 * @file copy_principals.c
 * @brief The Kerberos principals that count as peers, and where each is
 *
 * The HOST of SERVICE/HOST@REALM is looked up when the configuration is read.
 * Its addresses only ever narrow the choice among the listed principals, so a
 * false answer from DNS admits no stranger.
 */

#include "config.h"

#include <netdb.h>

#include "copy_address.h"
#include "copy_principals.h"
#include "ganesha_release.h"

struct principal {
	struct glist_head link;
	char name[COPY_PRINCIPAL_SIZE];
	struct copy_addresses at;
};

#define principal_of(node) glist_entry(node, struct principal, link)

static void locate(struct principal *principal)
{
	const struct addrinfo hints = { .ai_socktype = SOCK_STREAM };
	const char *slash = strchr(principal->name, '/');
	struct copy_addresses *at = &principal->at;
	struct addrinfo *found, *each;
	char host[COPY_PRINCIPAL_SIZE] = "";

	if (slash != NULL)
		memcpy(host, slash + 1, strcspn(slash + 1, "@"));
	if (host[0] == '\0' || getaddrinfo(host, NULL, &hints, &found) != 0) {
		LogWarn(COMPONENT_CONFIG,
			"Copy_Peer_Principals: %s has no address, so no grant can be bound to it",
			principal->name);
		return;
	}

	for (each = found;
	     each != NULL && at->count < COPY_MAX_SOURCE_ADDRESSES;
	     each = each->ai_next) {
		memcpy(&at->address[at->count], each->ai_addr,
		       each->ai_addrlen);
		copy_address_unmap(&at->address[at->count++]);
	}
	freeaddrinfo(found);
}

int copy_principals_add(const char *token, enum term_type type_hint,
			struct config_item *item, void *list, void *cnode,
			struct config_error_type *err_type)
{
	const char *realm = strchr(token, '@');
	struct principal *principal;

	(void)type_hint;
	(void)item;
	if (realm == NULL || realm == token || realm[1] == '\0' ||
	    strpbrk(token, "*?, ") != NULL ||
	    strlen(token) >= COPY_PRINCIPAL_SIZE) {
		config_proc_error(
			cnode, err_type,
			"Copy_Peer_Principals: expected \"SERVICE/HOST@REALM\", got (%.256s)",
			token);
		err_type->invalid = true;
		return 1;
	}

	principal = gsh_calloc(1, sizeof(*principal));
	(void)strlcpy(principal->name, token, sizeof(principal->name));
	locate(principal);
	glist_add_tail(list, &principal->link);
	return 0;
}

void copy_principals_free(struct glist_head *list)
{
	struct glist_head *node, *next;

	glist_for_each_safe(node, next, list) {
		glist_del(node);
		gsh_free(principal_of(node));
	}
}

static bool is_at(struct principal *principal, const sockaddr_t *address)
{
	sockaddr_t plain = *address;
	uint32_t i;

	copy_address_unmap(&plain);
	for (i = 0; i < principal->at.count; i++)
		if (same_socket_address(&principal->at.address[i], &plain,
					true))
			return true;
	return false;
}

static bool any_is_at(struct glist_head *list, const sockaddr_t *address)
{
	struct glist_head *node;

	glist_for_each(node, list) {
		if (is_at(principal_of(node), address))
			return true;
	}
	return false;
}

static struct principal *find(struct glist_head *list, const char *name)
{
	struct glist_head *node;

	glist_for_each(node, list) {
		if (strcmp(principal_of(node)->name, name) == 0)
			return principal_of(node);
	}
	return NULL;
}

bool copy_principal_is_peer(const char *name)
{
	bool listed = find(copy_config_lock_principals(), name) != NULL;

	copy_config_unlock_principals();
	return listed;
}

/**
 * @brief One of the principals that a source at this address may prove to be
 *
 * These are the ones whose host has the address. If none has, as on a second
 * network, they are all.
 *
 * @return false if @a index is past the last
 */
bool copy_principal_to_expect(const sockaddr_t *address, uint32_t index,
			      char name[COPY_PRINCIPAL_SIZE])
{
	struct glist_head *list = copy_config_lock_principals();
	bool known = any_is_at(list, address);
	struct glist_head *node;

	name[0] = '\0';
	glist_for_each(node, list) {
		if ((!known || is_at(principal_of(node), address)) &&
		    index-- == 0) {
			memcpy(name, principal_of(node)->name,
			       COPY_PRINCIPAL_SIZE);
			break;
		}
	}
	copy_config_unlock_principals();
	return name[0] != '\0';
}

static bool any_is_at_both(struct glist_head *list, const sockaddr_t *one,
			   const sockaddr_t *other)
{
	struct glist_head *node;

	glist_for_each(node, list) {
		if (is_at(principal_of(node), one) &&
		    is_at(principal_of(node), other))
			return true;
	}
	return false;
}

/**
 * @brief Can we tell that a caller is not the host at the address @a named?
 *
 * Two addresses alone never tell: a host may have any number.
 *
 * @param name  The caller's principal, or ""
 */
bool copy_principal_is_other_host(const sockaddr_t *named, const char *name,
				  const sockaddr_t *caller)
{
	struct glist_head *list = copy_config_lock_principals();
	struct principal *proven = find(list, name);
	bool other;

	if (!any_is_at(list, named))
		other = false;
	else if (proven != NULL)
		other = !is_at(proven, named);
	else
		other = any_is_at(list, caller) &&
			!any_is_at_both(list, named, caller);
	copy_config_unlock_principals();
	return other;
}

/* SPDX-License-Identifier: LGPL-3.0-or-later */
/**
 * @file copy_principals.h
 * @brief The Kerberos principals that count as peers, and where each is
 */

#ifndef COPY_PRINCIPALS_H
#define COPY_PRINCIPALS_H

#include "copy_config.h"

#define COPY_PRINCIPAL_SIZE 256

/* For the parser, on a list that is not in force */
int copy_principals_add(const char *token, enum term_type type_hint,
			struct config_item *item, void *list, void *cnode,
			struct config_error_type *err_type);
void copy_principals_free(struct glist_head *list);

/* On the list in force. None looks a name up. */
bool copy_principal_is_peer(const char *name);
bool copy_principal_to_expect(const sockaddr_t *address, uint32_t index,
			      char name[COPY_PRINCIPAL_SIZE]);
bool copy_principal_is_other_host(const sockaddr_t *named, const char *name,
				  const sockaddr_t *caller);

#endif /* COPY_PRINCIPALS_H */

// SPDX-License-Identifier: LGPL-3.0-or-later
/**
 * @file peer_keytab.c
 * @brief Who this server is to its peers, by the keytab of NFS_KRB5
 */

#include "config.h"

#include "nfs_core.h"
#include "peer_keytab.h"

#ifdef _HAVE_GSSAPI

#include <krb5.h>

enum fit {
	FIT_NONE,
	FIT_SERVICE,
	FIT_HOST
};

/* PrincipalName is SERVICE or SERVICE@HOST. Our host name may lack a domain. */
static enum fit fit_of(const char *principal)
{
	const char *wanted = nfs_param.krb5_param.svc.principal;
	size_t length = strcspn(wanted, "@");
	char host[COPY_PRINCIPAL_SIZE] = "";

	if (strncmp(principal, wanted, length) != 0 || principal[length] != '/')
		return FIT_NONE;

	if (wanted[length] == '@')
		(void)strlcpy(host, wanted + length + 1, sizeof(host));
	else
		(void)gethostname(host, sizeof(host) - 1);

	principal += length + 1;
	length = strlen(host);
	return strncasecmp(principal, host, length) == 0 &&
			       (principal[length] == '@' ||
				principal[length] == '.')
		       ? FIT_HOST
		       : FIT_SERVICE;
}

static krb5_error_code choose(krb5_context context, krb5_keytab table,
			      char principal[COPY_PRINCIPAL_SIZE])
{
	enum fit best = FIT_NONE;
	krb5_keytab_entry entry;
	krb5_kt_cursor cursor;
	krb5_error_code code = krb5_kt_start_seq_get(context, table, &cursor);
	char *name;

	if (code != 0)
		return code;

	while (krb5_kt_next_entry(context, table, &entry, &cursor) == 0) {
		if (krb5_unparse_name(context, entry.principal, &name) == 0) {
			if (fit_of(name) > best) {
				best = fit_of(name);
				(void)strlcpy(principal, name,
					      COPY_PRINCIPAL_SIZE);
			}
			krb5_free_unparsed_name(context, name);
		}
		(void)krb5_free_keytab_entry_contents(context, &entry);
	}
	(void)krb5_kt_end_seq_get(context, table, &cursor);
	return best == FIT_NONE ? KRB5_KT_NOTFOUND : 0;
}

/** Our host's key for the service, or else the first for it. No KDC is asked. */
bool peer_keytab_find(struct peer_keytab *keytab, char why[PEER_WHY_SIZE])
{
	const char *path = nfs_param.krb5_param.keytab;
	krb5_context context;
	krb5_error_code code;
	krb5_keytab table;

	if (!nfs_param.krb5_param.active_krb5) {
		(void)strlcpy(why, "Active_krb5 is off", PEER_WHY_SIZE);
		return false;
	}
	if (krb5_init_context(&context) != 0) {
		(void)strlcpy(why, "krb5.conf cannot be read", PEER_WHY_SIZE);
		return false;
	}

	(void)strlcpy(keytab->name, path, sizeof(keytab->name));
	if (path[0] == '\0')
		(void)krb5_kt_default_name(context, keytab->name,
					   sizeof(keytab->name));
	code = krb5_kt_resolve(context, keytab->name, &table);
	if (code == 0) {
		code = choose(context, table, keytab->principal);
		(void)krb5_kt_close(context, table);
	}

	if (code != 0) {
		const char *text = krb5_get_error_message(context, code);

		(void)snprintf(why, PEER_WHY_SIZE,
			       "keytab %.400s gives no key for %s: %s",
			       keytab->name, nfs_param.krb5_param.svc.principal,
			       text);
		krb5_free_error_message(context, text);
	}
	krb5_free_context(context);
	return code == 0;
}

#else /* _HAVE_GSSAPI */

bool peer_keytab_find(struct peer_keytab *keytab, char why[PEER_WHY_SIZE])
{
	(void)keytab;
	(void)strlcpy(why, "this server is built without Kerberos",
		      PEER_WHY_SIZE);
	return false;
}

#endif /* _HAVE_GSSAPI */

/** At start: say who we will be, or why no copy between servers will work. */
void peer_keytab_check(void)
{
	uint32_t security = copy_config_get().peer_security;
	struct peer_keytab keytab;
	char why[PEER_WHY_SIZE];

	if (security == COPY_SECURITY_SYS)
		return;

	if (peer_keytab_find(&keytab, why))
		LogEvent(COMPONENT_INIT, "Copies between servers use %s, as %s",
			 copy_security_names[security], keytab.principal);
	else
		LogCrit(COMPONENT_INIT,
			"Copies between servers need %s, but %s",
			copy_security_names[security], why);
}

/* SPDX-License-Identifier: LGPL-3.0-or-later */
/**
 * @file copy_export_options.h
 * @brief The export permissions that govern server-side copy
 */

#ifndef COPY_EXPORT_OPTIONS_H
#define COPY_EXPORT_OPTIONS_H

/* Bits of export_perms.options, beside those in nfs_exports.h */
#define EXPORT_OPTION_COPY_OFFLOAD 0x00020000
#define EXPORT_OPTION_ASYNC_COPY 0x00040000
#define EXPORT_OPTION_CLONE 0x00800000
#define EXPORT_OPTION_INTER_SERVER_COPY 0x08000000

#define EXPORT_OPTION_COPY_DEFAULTS                              \
	(EXPORT_OPTION_COPY_OFFLOAD | EXPORT_OPTION_ASYNC_COPY | \
	 EXPORT_OPTION_CLONE)

#define CONF_COPY_PERM(_name_, _bit_, _struct_, _perms_)                       \
	CONF_ITEM_BOOLBIT_SET(_name_, (EXPORT_OPTION_COPY_DEFAULTS & (_bit_)), \
			      _bit_, _struct_, _perms_.options, _perms_.set)

#define CONF_COPY_PERMS(_struct_, _perms_)                                   \
	CONF_COPY_PERM("Copy_Offload", EXPORT_OPTION_COPY_OFFLOAD, _struct_, \
		       _perms_),                                             \
		CONF_COPY_PERM("Async_Copy", EXPORT_OPTION_ASYNC_COPY,       \
			       _struct_, _perms_),                           \
		CONF_COPY_PERM("Clone", EXPORT_OPTION_CLONE, _struct_,       \
			       _perms_),                                     \
		CONF_COPY_PERM("Inter_Server_Copy",                          \
			       EXPORT_OPTION_INTER_SERVER_COPY, _struct_,    \
			       _perms_)

/* A bit of gsh_export's own options: the permissions have none left. */
#define EXPORT_OPTION_READ_PLUS 0x00010000

#define CONF_COPY_EXPORT_PARAMS(_struct_)                                 \
	CONF_ITEM_BOOLBIT_SET("Read_Plus", true, EXPORT_OPTION_READ_PLUS, \
			      _struct_, options, options_set)

#endif /* COPY_EXPORT_OPTIONS_H */

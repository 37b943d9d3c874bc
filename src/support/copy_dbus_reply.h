/* SPDX-License-Identifier: LGPL-3.0-or-later */
/**
 * @file copy_dbus_reply.h
 * @brief Copies and counters as DBus dictionaries
 */

#ifndef COPY_DBUS_REPLY_H
#define COPY_DBUS_REPLY_H

#include "copy_report.h"
#include "gsh_dbus.h"

void copy_dbus_append_copy(DBusMessageIter *iter,
			   const struct copy_snapshot *copy);
void copy_dbus_append_stats(DBusMessageIter *iter);

#endif /* COPY_DBUS_REPLY_H */

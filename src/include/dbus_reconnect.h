/* SPDX-License-Identifier: LGPL-3.0-or-later */
/**
 * @file dbus_reconnect.h
 * @brief Getting back on a system bus that has dropped the server
 */

#ifndef DBUS_RECONNECT_H
#define DBUS_RECONNECT_H

#include "gsh_dbus.h"

void dbus_reconnect_init(DBusConnection *connection, const char *name,
			 DBusObjectPathMessageFunction handler);
bool dbus_reconnect(DBusConnection **connection);

#endif /* DBUS_RECONNECT_H */

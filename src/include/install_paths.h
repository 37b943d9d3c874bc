/* SPDX-License-Identifier: LGPL-3.0-or-later */

/**
 * @file install_paths.h
 * @brief Where this installation's files are, wherever it was moved to
 */

#ifndef INSTALL_PATHS_H
#define INSTALL_PATHS_H

/** The default of Plugins_Dir. Set before main() and constant afterwards. */
extern char default_plugins_dir[];

#endif /* INSTALL_PATHS_H */

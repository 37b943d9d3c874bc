# SPDX-License-Identifier: LGPL-3.0-or-later
#
# ntirpc includes this name from the top project, expecting Ganesha's file.
include("${GANESHA_SRC}/cmake/maintainer_mode.cmake")

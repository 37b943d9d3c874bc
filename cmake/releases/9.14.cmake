# SPDX-License-Identifier: LGPL-3.0-or-later
#
# Ganesha 9.14, from trixie-backports, with the system's ntirpc 7.2.

set(DEBIAN_SUITE trixie-backports)
set(SOURCE_PARTS GANESHA)
set(GANESHA_FILE nfs-ganesha_9.14.orig.tar.gz)
set(GANESHA_SHA256
  c0ca028a86241872fae3830756842ca86b783099659c84a14164042a9f527367)

# These come before cmake/ganesha.cmake's, and so stand.
set(USE_SYSTEM_NTIRPC ON CACHE STRING "Ganesha's option")
set(USE_MONITORING ON CACHE STRING "Ganesha's option")
# Debian builds without QoS. The tests' build has it.
set(ENABLE_QOS ${SANITIZE_ADDRESS} CACHE STRING "Ganesha's option")

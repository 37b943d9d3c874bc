# SPDX-License-Identifier: LGPL-3.0-or-later
#
# What is installed. Every path is relative, so the tree works wherever it is.

set_target_properties(${GANESHA_PROGRAMS} PROPERTIES
  INSTALL_RPATH "$ORIGIN/../${PRIVATE_LIBDIR}")
set_target_properties(${GANESHA_LIBRARIES} PROPERTIES INSTALL_RPATH "$ORIGIN")
install(TARGETS ${GANESHA_PROGRAMS} ${GANESHA_LIBRARIES}
  RUNTIME DESTINATION bin
  LIBRARY DESTINATION ${PRIVATE_LIBDIR})

# Python looks for modules beside the file that a link leads to.
set(tools "${GANESHA_SRC}/scripts/ganeshactl")
set(python_dir ${PRIVATE_LIBDIR}/python)
install(FILES "${tools}/Ganesha/__init__.py"
  "${tools}/Ganesha/ganesha_mgr_utils.py" "${tools}/Ganesha/glib_dbus_stats.py"
  DESTINATION ${python_dir}/Ganesha)
foreach(tool ganesha_mgr ganesha_stats)
  install(PROGRAMS "${tools}/${tool}.py" DESTINATION ${python_dir})
  install(CODE "file(CREATE_LINK ../${python_dir}/${tool}.py
    \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/bin/${tool}\" SYMBOLIC)")
endforeach()
install(FILES "${tools}/org.ganesha.nfsd.conf"
  DESTINATION share/dbus-1/system.d)

if(STOCK)
  return()
endif()

install(DIRECTORY src/scripts/ganeshactl/ganesha_copy DESTINATION ${python_dir}
  PATTERN __pycache__ EXCLUDE)

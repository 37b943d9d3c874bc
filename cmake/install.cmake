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

set(doc_dir share/doc/nfs-ganesha)
install(DIRECTORY src/config_samples/ DESTINATION ${doc_dir}/examples OPTIONAL)
install(DIRECTORY docs DESTINATION ${doc_dir} OPTIONAL)
install(FILES README.md DESTINATION ${doc_dir} OPTIONAL)

# The unit names the daemon by its full path, known only at install time.
install(CODE "configure_file(
  \"${PROJECT_SOURCE_DIR}/packaging/nfs-ganesha.service.in\"
  \"${PROJECT_BINARY_DIR}/nfs-ganesha.service\" @ONLY)")
install(FILES "${PROJECT_BINARY_DIR}/nfs-ganesha.service"
  DESTINATION lib/systemd/system)

function(manual_page name source summary)
  file(GLOB source CONFIGURE_DEPENDS ${source})
  if(NOT source)
    return()
  endif()
  set(converter "${PROJECT_SOURCE_DIR}/scripts/lib/md2man.py")
  add_custom_command(OUTPUT ${name}.8
    COMMAND "${PYTHON}" "${converter}" "${source}" ${name}.8 "${summary}"
      "copy ${PROJECT_VERSION}"
    DEPENDS "${source}" "${converter}" VERBATIM)
  add_custom_target(man-${name} ALL DEPENDS ${name}.8)
  install(FILES "${PROJECT_BINARY_DIR}/${name}.8" DESTINATION share/man/man8)
endfunction()

manual_page(ganesha-copy-config docs/configuration.md
  "options of NFS-Ganesha's server-side copy")
manual_page(ganesha_mgr docs/monitoring.md
  "show and steer NFS-Ganesha's server-side copies")

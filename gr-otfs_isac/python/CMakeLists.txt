file(GLOB sources CONFIGURE_DEPENDS bindings/*.cc)
pybind11_add_module(_native NO_EXTRAS ${sources})
target_link_libraries(_native PRIVATE gnuradio-otfs_isac)
target_compile_options(_native PRIVATE -O1) # glue code; halves the time to build it
set_target_properties(_native PROPERTIES
    LIBRARY_OUTPUT_DIRECTORY ${PACKAGE_DIR}
    BUILD_RPATH_USE_ORIGIN ON)

# Links, so that an edit to the Python source needs no build.
file(GLOB entries CONFIGURE_DEPENDS LIST_DIRECTORIES true otfs_isac/*)
list(FILTER entries EXCLUDE REGEX "__pycache__")
file(MAKE_DIRECTORY ${PACKAGE_DIR})
foreach(entry ${entries})
    get_filename_component(name ${entry} NAME)
    file(CREATE_LINK ${entry} ${PACKAGE_DIR}/${name} SYMBOLIC)
endforeach()

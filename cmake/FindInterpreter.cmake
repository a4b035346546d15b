# The python3 on the PATH need not be the one that has GNU Radio.
if(NOT PYTHON_EXECUTABLE)
    string(REPLACE ":" ";" folders "$ENV{PATH}:/usr/bin")
    foreach(folder ${folders})
        execute_process(COMMAND ${folder}/python3 -c "import gnuradio.gr"
            RESULT_VARIABLE status OUTPUT_QUIET ERROR_QUIET)
        if(status EQUAL 0)
            set(PYTHON_EXECUTABLE ${folder}/python3 CACHE FILEPATH "The Python that has GNU Radio")
            break()
        endif()
    endforeach()
endif()
if(NOT PYTHON_EXECUTABLE)
    message(FATAL_ERROR "No python3 imports GNU Radio. Name it: -DPYTHON_EXECUTABLE=/path/to/python")
endif()

# Where Python packages go, below the prefix. GNU Radio's own guess is wrong for Debian's /usr.
if(NOT GR_PYTHON_DIR)
    execute_process(OUTPUT_VARIABLE GR_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE
        COMMAND ${PYTHON_EXECUTABLE} ${CMAKE_CURRENT_LIST_DIR}/python_dir.py ${CMAKE_INSTALL_PREFIX})
endif()

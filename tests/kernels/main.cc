// The kernels' tests: one file for each folder of the library.

#define BOOST_TEST_MODULE kernels
#include <boost/test/unit_test.hpp>

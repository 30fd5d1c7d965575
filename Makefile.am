ACLOCAL_AMFLAGS = -I m4

AM_CPPFLAGS = -I$(top_srcdir) -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 $(ENGINE_CFLAGS) $(PMEM_CFLAGS)
# Libtool compiles with -fPIC, which alone keeps a file from inlining its own public functions.
AM_CFLAGS = -std=c11 -pthread -fno-semantic-interposition -Wall -Wextra -Wconversion

# The engine: everything below the plugin and the command. Each folder lists its own files.
noinst_LTLIBRARIES = libfatftl.la
libfatftl_la_SOURCES =
libfatftl_la_LIBADD = $(ENGINE_LIBS) $(PMEM_LIBS)

bin_PROGRAMS =
check_PROGRAMS =
check_LTLIBRARIES =
EXTRA_PROGRAMS =
TESTS =
CLEANFILES =
EXTRA_DIST = LICENSE README.md quickstart scripts/includes scripts/lint \
	.clang-format .clang-tidy

include base/local.am
include card/local.am
include nvram/local.am
include fs/local.am
include journal/local.am
include ftl/local.am
include plugin/local.am
include cli/local.am
include host/local.am
include docs/local.am
include debian/local.am
include tests/local.am
include benchmarks/local.am

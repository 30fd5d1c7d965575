AC_INIT([fatftl], [1.1.0])
AC_CONFIG_SRCDIR([ftl/ftl.h])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_MACRO_DIR([m4])
AC_CONFIG_HEADERS([config.h])
AM_INIT_AUTOMAKE([foreign subdir-objects -Wall])
AM_SILENT_RULES([yes])

AC_PROG_CC
AM_PROG_AR
LT_INIT([disable-static])
PKG_PROG_PKG_CONFIG

PKG_CHECK_MODULES([ENGINE], [liblz4 libxxhash libnbd jansson])
PKG_CHECK_MODULES([HOST], [blkid libnl-genl-3.0 mount])
PKG_CHECK_MODULES([NBDKIT], [nbdkit])

dnl On x86, libxxhash may have been built to choose its vector instructions at run time.
AC_CHECK_LIB([xxhash], [XXH3_64bits_dispatch],
    [AC_CHECK_HEADER([xxh_x86dispatch.h],
        [AC_DEFINE([HAVE_XXH_DISPATCH], [1], [Define to let libxxhash choose its instructions.])])])

dnl nbdkit finds a plugin by name only in its own folder, which ignores --prefix. So install there
dnl unless the user chose a place, and under any other prefix use the usual layout.
AC_SUBST([plugindir], [`$PKG_CONFIG --variable=plugindir nbdkit`])
AS_CASE(["$prefix:$exec_prefix:$libdir"],
    ['NONE:NONE:${exec_prefix}/lib' | '/usr:NONE:${exec_prefix}/lib'], [],
    [plugindir='${libdir}/nbdkit/plugins'])

dnl Likewise, mount(8) looks for its helpers only in /sbin.
AS_CASE([$prefix], [NONE | /usr], [mounthelperdir=/sbin], [mounthelperdir='${sbindir}'])
AC_SUBST([mounthelperdir])
AS_CASE([$prefix], [/usr], [systemdunitdir=/lib/systemd/system],
    [systemdunitdir='${prefix}/lib/systemd/system'])
AC_SUBST([systemdunitdir])

AC_ARG_WITH([pmem],
    [AS_HELP_STRING([--without-pmem], [use mmap and msync instead of libpmem])],
    [], [with_pmem=yes])
AS_IF([test "x$with_pmem" != xno],
    [PKG_CHECK_MODULES([PMEM], [libpmem])
     AC_DEFINE([HAVE_LIBPMEM], [1], [Define to map the NVRAM with libpmem.])])

PKG_CHECK_MODULES([CRITERION], [criterion], [have_criterion=yes], [have_criterion=no])
AM_CONDITIONAL([HAVE_CRITERION], [test "x$have_criterion" = xyes])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT

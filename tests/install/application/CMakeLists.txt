cmake_minimum_required(VERSION 3.13)
project(heat C)

find_package(PkgConfig REQUIRED)
pkg_check_modules(TSIMEXP REQUIRED IMPORTED_TARGET tsimexp)

add_executable(heat heat.c)
target_link_libraries(heat PkgConfig::TSIMEXP)

# Builds with Zig's clang, linker and archiver, and nothing from PATH. backend.py sets the two variables.
file(TO_CMAKE_PATH "$ENV{ALREL_ZIG}" zig)
set(CMAKE_CXX_COMPILER "${zig}" c++)
set(CMAKE_CXX_FLAGS_INIT "-target $ENV{ALREL_ZIG_TARGET} -g0") # Zig would spend much time on debugging information

# CMake's checks do not link, since Zig would build its C++ library for them once more, which takes minutes.
set(CMAKE_CXX_COMPILER_ID_FLAGS_ALWAYS -c)
set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)

set(CMAKE_CXX_ARCHIVE_CREATE "\"${zig}\" ar qcs <TARGET> <OBJECTS>")
set(CMAKE_CXX_ARCHIVE_APPEND "\"${zig}\" ar qs <TARGET> <OBJECTS>")
set(CMAKE_CXX_ARCHIVE_FINISH "")
set(CMAKE_STRIP "" CACHE FILEPATH "The linker strips")
set(CMAKE_LINK_DEPENDS_USE_LINKER OFF) # Zig's does not write such files

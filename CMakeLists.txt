# colcon runs this file directly. For pip, setup.py runs it and packs the result into the wheel.
cmake_minimum_required(VERSION 3.20)
project(rampc_ros C CXX)

option(RAMPC_PIP "Build for setup.py, which installs the Python sources itself" OFF)
set(RAMPC_STAND_INS "" CACHE STRING "Packages of interfaces/ to build too. Only ROS wheels need any")

if(RAMPC_PIP)
  # Find the message libraries beside the Python modules (a checkout) or in the prefix's lib/.
  set(CMAKE_INSTALL_RPATH "$ORIGIN;$ORIGIN/../../..")
endif()

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(std_msgs REQUIRED)
if(RAMPC_STAND_INS)
  find_package(action_msgs REQUIRED)
  find_package(nav_msgs REQUIRED)
  # The wheels run no C++ programs, and support for those would double the time of the build.
  list(FILTER AMENT_EXTENSIONS_rosidl_generate_idl_interfaces EXCLUDE REGEX "^[a-z_]+_cpp:")
endif()

# ROS wheels name include folders of the machine that built them, and CMake refuses missing ones.
get_directory_property(imported_targets IMPORTED_TARGETS)
list(FILTER imported_targets INCLUDE REGEX "__rosidl_generator_py$")
foreach(target IN LISTS imported_targets)
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  set_property(TARGET ${target} PROPERTY INTERFACE_INCLUDE_DIRECTORIES "")
  foreach(folder IN LISTS folders)
    if(EXISTS "${folder}")
      set_property(TARGET ${target} APPEND PROPERTY INTERFACE_INCLUDE_DIRECTORIES "${folder}")
    endif()
  endforeach()
endforeach()

# The middleware opens these libraries by name, and pip sets no library path. Linking them to the
# module that Python imports means that they are loaded by then.
function(link_type_support package)
  set(module ${package}_s__rosidl_typesupport_c)
  target_link_options(${module} PRIVATE "LINKER:--no-as-needed")
  foreach(kind fastrtps introspection)
    if(TARGET ${package}__rosidl_typesupport_${kind}_c)
      target_link_libraries(${module} PRIVATE ${package}__rosidl_typesupport_${kind}_c)
    endif()
  endforeach()
endfunction()

foreach(package IN LISTS RAMPC_STAND_INS)
  add_subdirectory(interfaces ${package})
endforeach()

file(GLOB messages RELATIVE "${PROJECT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES builtin_interfaces std_msgs)

if(RAMPC_PIP)
  link_type_support(${PROJECT_NAME})
else()
  # rosidl has installed a Python package of this name, so ament_python_install_package would
  # clash. The sources go into the same folder, less what an editable install left among them.
  install(
    DIRECTORY ${PROJECT_NAME}/
    DESTINATION "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}"
    PATTERN "*.pyc" EXCLUDE
    PATTERN "__pycache__" EXCLUDE
    PATTERN "*.so" EXCLUDE
    PATTERN "msg" EXCLUDE
    PATTERN "msg/*" EXCLUDE
  )
  install(
    DIRECTORY config launch
    DESTINATION share/${PROJECT_NAME}
    PATTERN "*.pyc" EXCLUDE
    PATTERN "__pycache__" EXCLUDE
  )
endif()

# One executable for `ros2 run` per script in pyproject.toml. Under colcon they keep the building
# interpreter, so that they find the libraries of a virtual environment that is no longer active.
if(RAMPC_PIP OR Python3_EXECUTABLE MATCHES " ")
  set(RAMPC_INTERPRETER "/usr/bin/env python3")
else()
  set(RAMPC_INTERPRETER "${Python3_EXECUTABLE}")
endif()
set(script_pattern "^([a-z_]+) = \"(rampc_ros[a-z_.]*):([a-z_]+)\"$")
file(STRINGS pyproject.toml scripts REGEX "${script_pattern}")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS pyproject.toml)
foreach(script IN LISTS scripts)
  string(REGEX MATCH "${script_pattern}" matched "${script}")
  set(executable "${PROJECT_BINARY_DIR}/executables/${CMAKE_MATCH_1}")
  set(module "${CMAKE_MATCH_2}")
  set(function "${CMAKE_MATCH_3}")
  configure_file(
    cmake/executable.py.in "${executable}" @ONLY
    FILE_PERMISSIONS
      OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE
  )
  install(PROGRAMS "${executable}" DESTINATION lib/${PROJECT_NAME})
endforeach()
install(PROGRAMS "${PROJECT_BINARY_DIR}/executables/rampc" DESTINATION bin)

ament_export_dependencies(rosidl_default_runtime)
ament_package()

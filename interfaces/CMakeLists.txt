# Builds the stand-in named by `package`. Each has only the types that rampc_ros uses, under their
# original names, for the ROS wheels alone. A distribution has the real packages.
project(${package} C CXX)
set(folder "${CMAKE_CURRENT_SOURCE_DIR}/${package}")
file(GLOB types RELATIVE "${folder}" "${folder}/msg/*.msg" "${folder}/action/*.action")
list(TRANSFORM types PREPEND "${folder}:")
# They take half as long to compile without optimisation, and carry few messages.
set(CMAKE_CXX_FLAGS_RELEASE "")
set(CMAKE_C_FLAGS_RELEASE "")
# rosidl asks this of the manifest. The package's own stands in for theirs.
set(_AMENT_PACKAGE_NAME ${package})
set(${package}_MEMBER_OF_GROUPS rosidl_interface_packages)
set(${package}_VERSION 0.0.0)
set(needs_bond std_msgs)
set(needs_nav2_msgs nav_msgs std_msgs)
set(needs_tf2_msgs geometry_msgs)
rosidl_generate_interfaces(${package} ${types} DEPENDENCIES ${needs_${package}})
link_type_support(${package})
